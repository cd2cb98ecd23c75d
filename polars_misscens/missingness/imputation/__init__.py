"""Imputation of missing covariates, by chained equations compatible with the hazards, and of missing times."""
