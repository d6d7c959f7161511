"""Where pickles of format 1 look for the class."""

from ocp.results.solution import Solution as Solution
