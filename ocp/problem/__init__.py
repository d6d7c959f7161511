"""The problem: text in, a validated definition out. Nothing here imports CasADi or NumPy."""
