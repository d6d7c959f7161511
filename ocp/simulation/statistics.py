"""What many simulations have in common: spreads, correlations and chances."""

from collections.abc import Mapping

import numpy as np

from ocp.model.symbolic.functions import Array

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
_ROUNDING = 1e-12
_NOISE = 1e-6  # a result that varies by less than this share is the same in all draws


def distribution(values: Array) -> dict[str, float]:
    with np.errstate(invalid="ignore"):
        deviation = float(values.std(ddof=1)) if len(values) > 1 else np.nan
        quantiles = np.quantile(values, list(QUANTILES.values())).tolist()
    if deviation <= _ROUNDING * np.abs(values).max():
        deviation = 0.0
    error = deviation / len(values) ** 0.5
    moments = {"mean": float(values.mean()), "standard_error": error, "sd": deviation}
    return moments | dict(zip(QUANTILES, quantiles, strict=True))


def correlations(columns: Mapping[str, Array], result: Array) -> dict[str, float]:
    """Partial rank correlations (Marino et al. 2008): of a result with each parameter, once what the others
    explain linearly is taken out of the ranks of both. Those that are not defined are left out."""
    from scipy.stats import rankdata

    names = [name for name, values in columns.items() if np.ptp(values) > 0]
    if not names or len(result) < len(names) + 2 or not np.ptp(result) > _NOISE * np.abs(result).max():
        return {}
    ranks = rankdata(np.column_stack([*(columns[name] for name in names), result]), axis=0)
    ranks, found = ranks - ranks.mean(axis=0), {}
    for index, name in enumerate(names):
        others, pair = np.delete(ranks, [index, -1], axis=1), ranks[:, [index, -1]]
        left = pair - others @ np.linalg.lstsq(others, pair, rcond=None)[0]
        lengths = np.linalg.norm(left, axis=0)
        if (lengths > _NOISE * np.linalg.norm(pair, axis=0)).all():
            found[name] = float(np.clip(left[:, 0] @ left[:, 1] / lengths.prod(), -1, 1))
    return found


def chance_above(hits: int, trials: int, confidence: float) -> float:
    """The upper bound on a chance, with this confidence, from its hits (Clopper and Pearson 1934). The lower
    bound is 1 less that of the misses."""
    from scipy.special import betaincinv

    return float(betaincinv(hits + 1, trials - hits, confidence)) if hits < trials else 1.0
