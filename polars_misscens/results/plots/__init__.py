"""The drawing of results. matplotlib is optional, and imported on first use."""
