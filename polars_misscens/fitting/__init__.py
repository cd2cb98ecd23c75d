"""Fitted models, and all that is asked of them. This is the only layer that refits, pools or removes the rows."""
