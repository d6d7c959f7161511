"""From observations to parameters: priors, the likelihood, its maximum, intervals and the posterior.

Start reading at `estimate.py`. Nothing here touches a file, and what is compiled depends only on the
equations, so a fit to more rows, or under another policy, builds nothing anew.
"""
