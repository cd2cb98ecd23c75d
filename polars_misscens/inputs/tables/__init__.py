"""Fetch columns from any kind of table, and read them as numbers, times or levels."""
