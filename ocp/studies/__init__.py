"""Studies: what users ask for, answered by calling the solvers."""
