"""The model: a definition turned into CasADi functions, and the standard form that solvers take."""
