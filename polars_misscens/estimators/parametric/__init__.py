"""Parametric models: the families of distributions, their likelihoods, and what they predict."""
