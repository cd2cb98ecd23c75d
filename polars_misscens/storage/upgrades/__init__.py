"""Each module brings one format up to the next. They work on plain values, so no change of a class can reach them."""
