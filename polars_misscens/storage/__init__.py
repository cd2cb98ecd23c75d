"""Saved results: the file, the schema of its contents, and the upgrade of older ones."""
