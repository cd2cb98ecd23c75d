"""The density of the lifetime, where times may be missing."""
