"""Draws to plan for, and others to test the plan on: from the priors, from a fit or from a table."""

import math
from collections.abc import Mapping

import numpy as np

from ocp.errors import InputError
from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Definition
from ocp.search.draws.risk import least_draws
from ocp.search.request import Request, Samples, Source

_LEAST_FRESH = 200  # so that a chance of a few percent shows
# With a confidence, enough to expect this many breaches at the risk, which then shows to within a fifth.
_BREACHES, _MOST_FRESH = 100, 10_000


def from_priors(definition: Definition, count: int, request: Request) -> Samples:
    from ocp.inference.priors import draw  # it needs SciPy, which is slow to import

    if not (unknowns := definition.evidence.unknowns):
        raise InputError(
            f"{definition.source}: there is nothing to draw. Add [uncertain], with a prior for each "
            "parameter that is not known, as in R0 = { min = 3, max = 3.6 }; or give --samples (samples=)."
        )
    check_enough(count, request)
    fresh = max(count, _LEAST_FRESH)
    if request.confidence and request.risk:
        fresh = max(fresh, min(math.ceil(_BREACHES / request.risk), _MOST_FRESH))
    others = draw(unknowns, fresh, np.random.default_rng([request.seed, 1]))
    return Samples(draw(unknowns, count, request.seed), others, Source.PRIORS)


def from_table(
    columns: Mapping[str, Array], reserve: Mapping[str, Array], count: int | None, request: Request
) -> Samples:
    """So many of its rows, or else all. The others are fresh, as a fit's reserve is. A confidence needs fresh
    ones, and holds out half of the rows if it must."""
    rows, spare = (len(next(iter(each.values()), ())) for each in (columns, reserve))
    if count is not None and count > rows:
        raise InputError(
            f"draws: found {count:,}, and the samples have only {rows:,}. Expected at most that many, or "
            "only one of them: --samples (samples=) or --draws (draws=)."
        )
    least = check_enough(count or rows, request)
    if count is None:
        count = rows if spare >= least else rows // 2
    if min(count, rows - count + spare) < least:
        raise InputError(
            f"samples: found {rows:,}. This risk and confidence take at least {least:,} to plan for, and as "
            f"many more that are held out to test the plan: {2 * least:,} in all."
        )
    chosen = np.isin(np.arange(rows), np.random.default_rng(request.seed).permutation(rows)[:count])
    fresh = {name: np.r_[values[~chosen], reserve.get(name, [])] for name, values in columns.items()}
    return Samples(
        {name: values[chosen] for name, values in columns.items()},
        fresh if spare or count < rows else {},
        Source.FIT if spare else Source.HELD_OUT,
    )


def check_enough(count: int, request: Request) -> int:
    """Returns how many draws the request's confidence takes."""
    least = least_draws(request.risk, request.confidence) if request.risk and request.confidence else 0
    if count < least:
        raise InputError(
            f"draws: found {count:,}. A risk of {request.risk:g} with a confidence of {request.confidence:g} "
            f"takes at least {least:,}, and often several times that."
        )
    return least
