"""Read covariates and auxiliary variables, for the fit and for new data."""
