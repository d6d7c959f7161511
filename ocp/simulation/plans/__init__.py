"""Plans: policies that are given, not optimised.

plan       rows joined by straight lines, and how they become a policy for the simulator
tables     a plan from a CSV file or a DataFrame
functions  a plan from a function of time
baselines  simple plans with an optimum's mean effort
"""
