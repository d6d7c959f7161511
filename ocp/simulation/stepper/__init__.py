"""One adaptive integrator for many runs at once, compiled from the model's expressions."""
