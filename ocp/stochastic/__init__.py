"""Epidemics among whole people: random runs of any flow model, and the optimal feedback policy.

chain -> leaps -> runs                              `ocp.simulate(..., runs=N)`, by tau-leaping
chain -> reduction -> grid -> bellman -> feedback   `ocp.feedback`, by policy iteration
table -> steering                                   a feedback policy, and how it drives random runs
"""
