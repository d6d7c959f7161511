"""Finding the best optimum: starts, retries, schedules and infeasibility."""
