"""Multiple shooting on Pontryagin's boundary-value problem."""
