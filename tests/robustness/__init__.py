"""Solve seeded problems and check each answer by other means. See scripts/robustness.

`named` draws parameters for the named problems. `generator` draws whole models, which `verdicts` judges with
`reference` (SciPy's replay of a policy) and `plain` (a rival optimiser). Only `named` and `verdicts` use ocp.
"""

from .named import GOOD, RANGES, draw, verdict

__all__ = ["GOOD", "RANGES", "draw", "verdict"]
