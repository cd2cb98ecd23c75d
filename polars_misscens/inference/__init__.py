"""Estimates with their errors: covariances, resampling, limits and bands."""
