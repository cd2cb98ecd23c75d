"""Estimate ρ and m, and complete each row to (e, w, v). Nothing here knows which estimator follows."""
