"""Simulation studies, run through the public interface. Each module is a command: `python -m validation.NAME`."""
