"""Solving a problem at many parameter values.

points      the values, and which are neighbours
tasks       what a worker does at one point
dispatcher  hands tasks to the workers, and keeps a journal of their results
branches    each strategy's optimum at every point, improved by continuation from its neighbours
switches    where the best strategy changes
"""
