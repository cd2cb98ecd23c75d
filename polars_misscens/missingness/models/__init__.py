"""The models for ρ and m that a user can name, and how each is fitted."""
