"""One policy for many draws of the parameters.

selection   which draws stand for all, and which may break the limits
rounds      solve on a few, simulate all, and repeat
risk        the chance of a breach in draws that the policy was not chosen for
summary     means, spreads and correlations
"""
