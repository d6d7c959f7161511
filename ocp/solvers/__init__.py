"""Solvers. Each yields ever more accurate iterates, until the verification accepts one."""
