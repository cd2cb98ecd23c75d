"""Multiple imputation of missing covariates, by chained equations that are compatible with a model for the hazards."""
