"""Direct collocation, with the states as variables or eliminated."""
