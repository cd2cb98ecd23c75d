"""Aalen's additive model, whose effects vary with time."""
