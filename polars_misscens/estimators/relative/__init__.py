"""Survival relative to the general population: net survival, and the crude probabilities of death."""
