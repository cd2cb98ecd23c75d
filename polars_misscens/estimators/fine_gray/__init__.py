"""Fine and Gray's regression on the cumulative incidence."""
