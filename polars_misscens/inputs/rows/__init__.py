"""Check, drop, sort, join and split the rows of a fit."""
