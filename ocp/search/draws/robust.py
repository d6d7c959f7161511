"""The search across draws from its first policy to its end, which may be that no policy serves them all."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ocp.model.bolza import bolza_of
from ocp.model.symbolic.functions import evaluate as evaluated
from ocp.problem.definition import Constraint
from ocp.problem.language.arithmetic import evaluate, fixed_values
from ocp.runtime.deadline import Overdue
from ocp.search.candidate import Candidate, Status, scored
from ocp.search.draws.draws import Draws
from ocp.search.draws.elastic import least_passing, limits, out_of_reach, sizes_of
from ocp.search.draws.outcomes import Outcomes
from ocp.search.draws.rounds import Rounds
from ocp.search.draws.solving import Settings, Tried, policy_in
from ocp.search.draws.tuning import DRAWS
from ocp.search.guesses import constant_guesses
from ocp.simulation.limits import ALLOWED_VIOLATION, excess
from ocp.simulation.policy import Policy


def tried(draws: Draws, settings: Settings, found: Candidate, accuracy: float = DRAWS.accuracy) -> Tried:
    """Its policy in every draw. If it has none, the most promising constant policy stands in."""
    if not found.columns:
        guesses = constant_guesses(draws.model, settings.simulate.clock)
        if not guesses or not (guess := scored(draws.model, guesses[0].policy)).columns:
            return Tried(found)
        found = guess
    policy = policy_in(found, draws.definition)
    return Tried(found, policy, settings.simulate(draws, policy, accuracy))


def best_across(draws: Draws, settings: Settings, first: Tried, continues: bool = False) -> Tried:
    if first.outcomes is None:
        return first
    rounds = Rounds(draws, settings)
    if not draws.definition.chosen and is_past_a_limit(draws, first, rounds.allowance):
        lost = explained(rounds, first, Tried(Candidate(Status.INFEASIBLE, "")))
        return replace(
            lost, found=lost.found.noting("A limit is passed from the start, which no control can change.")
        )
    return explained(rounds, first, rounds.best(first, continues))


def explained(rounds: Rounds, first: Tried, best: Tried) -> Tried:
    """The solvers know only the copies, so what they find infeasible is put in terms of all the draws."""
    if best.found.status is not Status.INFEASIBLE:
        return best
    draws, settings, closest = rounds.draws, rounds.settings, None
    with suppress(Overdue):
        closest = rescue(draws, replace(settings, risk=0), first, moves=True)
        if closest and closest.outcomes and closest.outcomes.broken.sum() <= rounds.allowance:
            # The wrong draws were let go, and this policy shows the right ones.
            return Rounds(draws, settings).best(closest, continues=True)
    if closest is None or closest.outcomes is None or not closest.outcomes.broken.any():
        chosen = np.array(best.selection.bound if best.selection else [], dtype=int)
        named = draws.named(chosen) if len(chosen) else "these draws"
        message = f"No policy was found that meets the constraints in {named} at once."
        return Tried(Candidate(Status.INFEASIBLE, message))
    return Tried(_infeasible(draws, closest.outcomes, rounds.allowance))


def rescue(
    draws: Draws, settings: Settings, first: Tried, moves: bool, continues: bool = False
) -> Tried | None:
    """The policy that passes the limits least, and what it does; None if it was not found. With `continues`
    the only start is the first policy, and otherwise there are several."""
    assert first.outcomes is not None and first.policy is not None
    if not (sizes := sizes_of(draws, first.outcomes)):
        return None
    relaxed = least_passing(draws, sizes, first.policy.end, moves)
    start = Policy(
        first.policy.times, first.policy.controls, np.r_[first.policy.chosen, np.zeros(len(sizes))]
    )
    settings = replace(settings, strategy=None)
    outcomes = settings.simulate(relaxed, start, DRAWS.rough_accuracy)
    best = Rounds(relaxed, settings).best(Tried(scored(relaxed.model, start), start, outcomes), continues)
    if best.policy is None or not best.found.is_optimal:
        return None
    policy = replace(best.policy, chosen=best.policy.chosen[: -len(sizes)])
    measured = out_of_reach(draws, sizes) if moves else draws
    return Tried(replace(best.found, iterate=None), policy, settings.simulate(measured, policy))


def is_past_a_limit(draws: Draws, any_policy: Tried, allowance: int) -> bool:
    """Whether too many draws start beyond a limit that no control enters, so that solving is in vain."""
    model, outcomes = draws.model, any_policy.outcomes
    assert outcomes is not None
    equations = model.equations
    names, count = equations.path_names, len(equations.path_names)
    fixed = draws.fixed()
    starts = evaluated(equations.initial, model.typical_chosen, fixed).states
    left, right, _ = evaluated(
        equations.watched, 0.0, starts, model.control_range.at(0.5), model.typical_chosen, fixed
    )
    sizes = outcomes.sizes[:, list(map(list(model.definition.constraints).index, names))]
    beyond = excess(model, names, left, right) > ALLOWED_VIOLATION * sizes
    return bool(beyond[:, ~bolza_of(equations).on_controls[:count]].any(axis=1).sum() > allowance)


def breaches(draws: Draws, outcomes: Outcomes) -> list[str]:
    """A phrase for each constraint that is broken: by how much, and in which draws, the worst first."""
    phrases = []
    for index, name in enumerate(draws.model.definition.constraints):
        violations = outcomes.violations[:, index]
        if count := int((violations > ALLOWED_VIOLATION).sum()):
            worst = np.argsort(-violations, kind="stable")[:count]
            where = f" in {count:,} of {len(draws):,} draws: {draws.named(worst)}" * (len(draws) > 1)
            amount = f"{outcomes.excess[worst[0], index]:.4g} ({violations[worst[0]]:.2%} of its size)"
            phrases.append(f"'{name}' by {'up to ' * (count > 1)}{amount}{where}")
    return phrases


def _infeasible(draws: Draws, closest: Outcomes, allowance: int) -> Candidate:
    definition = draws.model.definition
    tightest = {
        name: limit
        for (name, entry), most, violation in zip(
            definition.constraints.items(),
            closest.excess.max(axis=0),
            closest.violations.max(axis=0),
            strict=True,
        )
        if violation > ALLOWED_VIOLATION and name in limits(draws)
        if (limit := _limit(draws, entry, float(most))) is not None
    }
    wanted = f"all but {allowance:,} of the draws" if allowance else "every draw"
    remedies = " and ".join(f"'{name}' with a limit of {limit:.4g}" for name, limit in tightest.items())
    message = (
        f"No policy meets the constraints in {wanted}. "
        f"The one that comes closest passes {'; '.join(breaches(draws, closest))}. "
        + f"The tightest that all can meet is {remedies}. " * bool(tightest)
        + "Loosen a limit, give the controls a wider range, or allow a larger risk (--risk)."
    )
    details = {"tightest_limits": tightest, "unserved_draws": (np.flatnonzero(closest.broken) + 1).tolist()}
    return Candidate(Status.INFEASIBLE, message, details=details)


def _limit(draws: Draws, entry: Constraint, beyond: float) -> float | None:
    """The limit that would just be met, if it is one number in all draws."""
    values = [fixed_values(draws.model_of(draw).definition) for draw in (0, len(draws) - 1)]
    sign = {"<=": 1, ">=": -1}.get(entry.relation)
    for side, direction in [(entry.right, sign), (entry.left, -sign)] if sign else []:
        with suppress(KeyError):  # it uses the time or a total
            first, last = (
                evaluate(side, {name: each[name] for name in each.keys() - draws.definition.states.keys()})
                for each in values
            )
            if first == last:
                return first + direction * beyond
    return None
