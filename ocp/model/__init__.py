"""The model: a definition turned into CasADi functions, and an integrator to run them."""
