"""The default models for ρ and m: logistic regressions that select their own terms."""
