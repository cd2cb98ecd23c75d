"""A life table, and the place of a cohort in it."""
