"""One policy for many draws of the parameters.

draws       a definition with a table of values for some of its numbers
outcomes    what a policy does in every draw
batch       many draws side by side, by one Runge-Kutta method
simulator   the draws, spread over cores or a cluster
copies      a few draws as one definition, which the solvers take like any other
selection   which draws stand for all, and which may break the limits
solving     one solve of those
rounds      solve on a few, simulate all, and repeat
robust      the whole search, from the best guess to the draws that no policy serves
summary     means, spreads and correlations
future      the problem that is left after some time
elastic     limits that cannot be kept
receding    the plan for that future
lookahead   the same, for a planner who will decide again
"""
