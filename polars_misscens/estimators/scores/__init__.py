"""How well predicted risks match outcomes that are censored, and partly unknown."""
