"""Epidemics among whole people: random runs of any flow model, and the optimal feedback policy.

chain -> leaps -> runs                              `ocp.simulate(..., runs=N)`, giving an Ensemble
chain -> reduction -> grid -> bellman -> feedback   `ocp.feedback`, giving a Feedback
"""
