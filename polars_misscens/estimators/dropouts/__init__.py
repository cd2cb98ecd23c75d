"""What became of those who dropped out, given how their hazard differs from that of those who stayed."""
