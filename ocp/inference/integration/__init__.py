"""The model's values at the observations' times, with their derivatives in the unknowns."""
