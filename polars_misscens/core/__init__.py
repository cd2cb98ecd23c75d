"""What every layer shares: the sample, risk sets, influence values and array tools."""
