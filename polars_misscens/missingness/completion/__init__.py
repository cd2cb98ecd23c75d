"""From fitted ρ and m to completed rows, and to the influence of each row on an estimate."""
