"""Why there is no solution: the constraint at fault, and the tightest limit that can be met."""

import logging
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from ocp.model.model import Model
from ocp.model.symbolic.functions import evaluate
from ocp.problem.definition import Bounds, Call, Constraint, Definition, Name, Node, Number
from ocp.search.attempt import Attempt, Rival
from ocp.search.candidate import Candidate, Status
from ocp.search.guesses import Guess, constant_guesses, unlike_first, varied_guesses
from ocp.search.job import Job
from ocp.search.tuning import SEARCH
from ocp.simulation.limits import ALLOWED_VIOLATION, sizes
from ocp.solvers.nlp.starts import start_from_run

log = logging.getLogger(__name__)

_SLACK = "(slack)"  # no user's name has brackets
_BELOW = " from below"  # an equality is relaxed into two constraints


def diagnose(job: Job, guesses: list[Guess]) -> Candidate | None:
    """Minimises the slack that the constraints need: an `infeasible` solution if they need some,
    a policy that meets them if they do not, and None if that could not be found out."""
    equations = job.model.equations
    if not guesses or not guesses[0].merit.infeasible:
        return None
    size = dict(
        zip([*equations.path_names, *equations.end_names], np.concatenate(sizes(guesses[0].run)), strict=True)
    )
    # Negative people are no remedy, so a compartment's own floor gives way only if nothing else can.
    size = {name: size[name] for name in job.definition.constraints} or size
    job.clock.report("looking for any policy that meets the constraints")
    log.info("Looking for any policy that meets the constraints")
    together = _least_slack(job, size)
    if together is None or together.parameters[_SLACK] <= ALLOWED_VIOLATION:
        return together and replace(together, status=Status.UNVERIFIED)
    if job.clock.expired:  # a start that was cut short might have met them
        return None
    alone = {name: together if len(size) == 1 else _least_slack(job, {name: size[name]}) for name in size}
    limits = {name: _tightest(job, name, size[name], found) for name, found in alone.items() if found}
    if limits:
        remedies = ", or ".join(f"'{name}' {text}" for name, (text, _) in limits.items())
        message = f"No policy meets the constraints. The tightest that can be met is {remedies}."
    else:
        names = ", ".join(f"'{name}'" for name in size if _binds(together, name))
        tried = "" if job.clock.expired else ", and loosening only one does not help"
        message = (
            f"No policy meets the constraints{tried}: {names} can be met "
            f"together if each gives way by {together.parameters[_SLACK]:.4g} times its size."
        )
    tightest = {name: limit for name, (_, limit) in limits.items() if limit is not None}
    message += " Loosen a limit, or give the controls a wider range."
    return Candidate(Status.INFEASIBLE, message, details={"tightest_limits": tightest})


def _binds(relaxed: Candidate, name: str) -> bool:
    return any(relaxed.constraints.get(key, {}).get("active") for key in (name, name + _BELOW))


def _least_slack(job: Job, size: dict[str, float]) -> Candidate | None:
    model = Model(_relaxed(job.model.definition, size))
    relaxed = replace(job, model=model, tolerance=1e-5)
    # The least slack has local optima as the cost has: a budget may be met only by letting the epidemic run.
    constants = unlike_first(constant_guesses(model, job.clock))[: SEARCH.infeasibility_starts]
    varies = job.has_open_choices or not job.is_large
    varied = islice(varied_guesses(model, job.clock, seed=0), SEARCH.first_varied * varies)
    found: list[Candidate] = []
    rivals: list[Rival] = []
    for guess in chain(constants, varied):
        attempt = Attempt(
            relaxed, start_from_run(guess.run, intervals=SEARCH.screening_intervals if rivals else None)
        )
        result = attempt.result(rivals)
        if result is not None and result.is_feasible and result.parameters[_SLACK] <= ALLOWED_VIOLATION:
            return result
        if result is not None and result.is_optimal:
            found.append(result)
            rivals += attempt.landmarks()
    return min(found, key=lambda solution: solution.parameters[_SLACK], default=None)


def _relaxed(definition: Definition, size: dict[str, float]) -> Definition:
    """The problem of the least slack. A capacity that the dynamics share with a constraint moves with it."""
    constraints = {name: entry for name, entry in definition.constraints.items() if name not in size}
    moved: dict[tuple[Node, Node], Node] = {}
    for name, unit in size.items():
        entry, slack = definition.constraints[name], Call("*", (Name(_SLACK), Number(float(unit))))
        if entry.relation != ">=":
            constraints[name] = Constraint(entry.left, "<=", Call("+", (entry.right, slack)), entry.path)
        if entry.relation != "<=":
            key = name if entry.relation == ">=" else name + _BELOW
            constraints[key] = Constraint(entry.left, ">=", Call("-", (entry.right, slack)), entry.path)
        if entry.path and entry.relation != "==":
            moved[entry.left, entry.right] = constraints[name].right

    def follow(node: Node) -> Node:
        if not isinstance(node, Call):
            return node
        arguments = tuple(map(follow, node.arguments))
        for (quantity, limit), new in moved.items():
            if {quantity, limit} == set(arguments) and node.function not in ("+", "*", "^"):
                arguments = tuple(new if argument == limit else argument for argument in arguments)
        return Call(node.function, arguments)

    return replace(
        definition,
        chosen=definition.chosen | {_SLACK: Bounds(Number(-0.01), None)},
        flows=tuple(replace(flow, rate=follow(flow.rate)) for flow in definition.flows),
        derivatives={name: follow(node) for name, node in definition.derivatives.items()},
        outputs={name: follow(node) for name, node in definition.outputs.items()},
        costs={"slack": Call("+", (Number(1.0), Name(_SLACK)))},
        maximize=False,
        constraints=constraints,
        strategies={},
    )


def _tightest(job: Job, name: str, size: float, relaxed: Candidate) -> tuple[str, float | None]:
    """The loosened limit in words and, if the limit is one number, as a number."""
    model, equations = job.model, job.model.equations
    entry, slack = model.definition.constraints[name], relaxed.parameters[_SLACK] * size
    times = np.linspace(0, relaxed.end_time or 0, 101)[:, None]
    sides = []
    for factor in (1.0, 1.5):  # a limit is a side that stays the same whatever the trajectory
        point = (
            times,
            factor * model.generic_state,
            model.control_range.at(factor / 2),
            model.chosen.at(factor / 2),
            model.fixed,
        )
        if entry.path:
            found, index = evaluate(equations.watched, *point), equations.path_names.index(name)
        else:
            totals = (np.full(symbol.numel(), factor) for symbol in (equations.integrals, equations.peaks))
            found = evaluate(equations.totals, factor * times[-1:], *point[1:], *totals)
            index = equations.end_names.index(name)
        sides.append([found.left[:, index], found.right[:, index]])
    left, right = np.hstack(sides)
    sign = 1 if entry.relation == "<=" else -1
    for values, direction in [(right, sign), (left, -sign)]:
        if entry.relation != "==" and np.ptp(values) == 0:
            limit = float(values[0] + direction * slack)
            return f"with a limit of {limit:.4g} in place of {values[0]:.4g}", limit
    return f"loosened by {slack:.4g}", None
