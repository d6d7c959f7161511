"""Many searches in a row: re-planning, rehearsals, subsets and sweeps."""
