"""What the regressions on the hazard share: their contract, and the curves that they predict."""
