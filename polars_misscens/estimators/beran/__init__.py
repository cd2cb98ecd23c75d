"""Survival given covariates, by kernel weights."""
