"""Solving a problem at many parameter values.

points -> search, switches (which hand tasks to the dispatcher, and it to an executor) -> result -> figures
"""
