"""Standard errors, resampling, confidence intervals, bands and Rubin's rules, for any estimator."""
