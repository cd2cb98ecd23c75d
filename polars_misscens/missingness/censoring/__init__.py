"""Censoring, and how it depends on covariates."""
