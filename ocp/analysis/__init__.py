"""What follows from a model on paper: R0, the optimality system, and the ranking of interventions."""
