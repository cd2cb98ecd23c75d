"""Read the status and its labels as one state for each row."""
