"""The chance of a breach in draws that a policy was not chosen for.

A policy uses all the room that its own draws leave, so it breaks the limits more often in any others.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ocp.model.symbolic.functions import Array
from ocp.runtime.deadline import Overdue
from ocp.runtime.endings import Ending
from ocp.search.candidate import Candidate, Cause, out_of_time
from ocp.search.draws.summary import in_brief
from ocp.search.draws.tuning import DRAWS
from ocp.search.request import Request, Source
from ocp.simulation.draws.outcomes import Outcomes, joined
from ocp.simulation.statistics import chance_above

Search = Callable[[Request, Candidate | None], Candidate]

_INTERVAL = 0.95
_OTHERS = {
    Source.PRIORS: "other draws from the priors",
    Source.FIT: "other draws of the fit",
    Source.HELD_OUT: "samples that were held out",
}


def least_draws(risk: float, confidence: float) -> int:
    """With fewer, not even a policy that breaks no limit in any of them shows this risk."""
    return math.ceil(math.log1p(-confidence) / math.log1p(-risk))


def calibrated(request: Request, search: Search, earlier: Candidate | None = None) -> Candidate:
    """With a confidence, the cheapest policy whose risk the fresh draws bear out.

    Ever more of the draws are let go, until a policy fails its test. The order is fixed and the first failure
    ends it, so each test may use the whole confidence (fixed-sequence testing; Angelopoulos et al. 2021).
    """
    if request.confidence is None or request.risk is None or request.fresh is None:
        return search(request, earlier)
    risk, confidence, count, trials = request.risk, request.confidence, len(request.draws), len(request.fresh)
    most = max(
        hits for hits in range(int(risk * trials) + 1) if chance_above(hits, trials, confidence) <= risk
    )
    passed, found = None, out_of_time(request.clock)
    with suppress(Overdue):
        for allowance in np.unique(np.linspace(0, count * most // trials, DRAWS.confidence_steps).round()):
            found = search(replace(request, risk=allowance / count), passed or earlier)
            if not found.is_optimal:
                if passed:
                    break
                continue  # it may be that only a larger allowance can be met
            fresh = _on_fresh(request, found)
            bound = chance_above(int(fresh.broken.sum()), trials, confidence)
            if bound > risk:
                return passed or replace(found, fresh=fresh).doubted(_too_few(request, bound))
            sentence = f"The risk is at most {bound:.1%}, with {_percent(confidence)} confidence."
            passed = replace(found, fresh=fresh).noting(sentence)
    if passed is None and found.is_optimal:
        return found.doubted(Cause(("the time was up before its risk was tested",), Ending.UNCHECKED.advice))
    return passed or found


def _too_few(request: Request, bound: float) -> Cause:
    """The chance of a breach falls about in inverse proportion to the draws that a policy is chosen for."""
    assert request.risk is not None and request.confidence is not None and request.samples is not None
    needed = DRAWS.spare_draws * len(request.draws) * bound / request.risk
    if request.samples.source is Source.HELD_OUT:
        needed *= 1 + len(request.fresh or ()) / len(request.draws)
    fault = (
        f"with {_percent(request.confidence)} confidence its risk may be as high as {bound:.1%}, "
        f"and {_percent(request.risk)} was asked for"
    )
    return Cause((fault,), f"It takes more draws to plan for: about {10 * math.ceil(needed / 10):,}.")


def _on_fresh(request: Request, found: Candidate) -> Outcomes:
    assert request.fresh is not None and found.policy is not None
    return replace(request, draws=request.fresh).simulate(found.policy)


def tested(request: Request, found: Candidate, search: Search) -> Candidate:
    """With its chance of a breach in other draws, in words and among its details; and with any warning."""
    assert request.samples is not None
    warnings, source, notes = list(request.samples.warnings), request.samples.source, []
    has_limits = found.outcomes is not None and found.outcomes.names and request.samples.columns
    if found.outcomes and not (found.fresh or request.clock.expired):
        with suppress(Overdue):
            if request.fresh is not None:
                found = replace(found, fresh=_on_fresh(request, found))
            elif has_limits and found.is_optimal:
                found = replace(found, fresh=_cross_validated(request, found, search))
    details = dict(found.details)
    if found.fresh is not None:
        hits, trials, level = int(found.fresh.broken.sum()), len(found.fresh.broken), (1 + _INTERVAL) / 2
        low, high = 1 - chance_above(trials - hits, trials, level), chance_above(hits, trials, level)
        details["fresh"] = in_brief(found.fresh) | {"low": low, "high": high, "source": str(source)}
        others = f"{trials:,} {_OTHERS[source]}, which it was not chosen for, it"
        if request.fresh is None:
            others = f"{trials:,} of the samples, held out by turns, the policy that is chosen for the rest"
        if has_limits:
            notes.append(
                f"In {others} breaks a constraint with a chance of {hits / trials:.1%} "
                f"({_percent(_INTERVAL)} interval {low:.1%} to {high:.1%})."
            )
        if request.risk is not None and hits > request.risk * trials:
            warnings.append(
                f"The chance of a breach, {hits / trials:.1%}, exceeds the risk of {_percent(request.risk)}. "
                "Plan for more draws, or add --confidence 0.95 (confidence=)."
            )
    elif has_limits:
        few = request.fresh is None and len(request.draws) < DRAWS.least_held_out
        reason = ", since these are too few to hold any out" if few else ""
        unknown = f"Its chance of a breach in draws that it was not chosen for is not known{reason}."
        (notes if request.risk is None else warnings).append(unknown)
    if warnings:
        details["warnings"] = warnings
    return replace(found, notes=(*notes, *found.notes), details=details)


def _cross_validated(request: Request, found: Candidate, search: Search) -> Outcomes | None:
    """One part of the draws after another, under the policy for the rest, until enough have been held out.
    That policy has fewer draws to go by than the one for all, so this errs on the high side."""
    count = len(request.draws)
    if count < DRAWS.least_held_out:
        return None
    folds = np.array_split(np.random.default_rng(request.seed).permutation(count), DRAWS.folds)
    wanted = DRAWS.held_out if request.risk is None else DRAWS.held_out_at_a_risk
    rough = replace(request, tolerance=max(request.tolerance, DRAWS.rough_tolerance))
    tasks = [
        partial(_held_out, rough, found, search, rows) for rows in folds[: math.ceil(wanted / len(folds[0]))]
    ]
    parts = request.workers.results(tasks, request.clock, "holding draws out")
    return joined(list(filter(None, parts))) if all(parts) else None


def _held_out(request: Request, found: Candidate, search: Search, rows: Array) -> Outcomes | None:
    others = np.setdiff1d(np.arange(len(request.draws)), rows)
    refitted = search(replace(request, draws=request.draws.taken(others)), found)
    if not refitted.is_optimal or refitted.policy is None:
        return None
    return replace(request, draws=request.draws.taken(rows)).simulate(refitted.policy)


def _percent(share: float) -> str:
    return f"{100 * share:.6g}%"
