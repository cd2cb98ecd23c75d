"""The classical estimators, on completed rows. None of them knows how an outcome was completed."""
