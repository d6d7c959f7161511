"""Every planning command against every option: each cell obeys the option, or refuses it with a reason."""

import inspect
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ocp
from ocp.cli import main

LEVELS = [0, 0.5, 1, 1.5]
INFLOWS = np.linspace(0.8, 1.2, 9)
TODAY = 4  # on an edge of the periods


def problem(solve):
    """To end within its limit, the tank must be drained by 8 a - 3, which is cheaper later. The control v
    leads y into one of two wells, of which the right one is dearer."""
    return ocp.Problem(
        parameters={"a": 1.0, "price": 1.0},
        uncertain={"a": {"min": 0.8, "max": 1.2}},
        observations={"level": {"value": "x", "noise": "normal", "sd": 1e3}},
        states={"x": 1, "y": 0},
        controls={"u": {"min": 0, "max": 3}, "v": {"min": -1, "max": 1}},
        past={"u": 0.5, "v": 0},
        derivatives={"x": "a - u", "y": "v"},
        outputs={"place": "final(y)"},
        minimize={
            "effort": "price * integral(exp(-t / 20) * u^2)",
            "wells": "(place^2 - 1)^2 + 0.1 * place + 0.1 * integral(v^2)",
        },
        constraints={"level": "final(x) <= 4"},
        strategies={
            "left": {"when": "place < 0", "guess": {"v": -0.2}},
            "right": {"when": "place >= 0", "guess": {"v": 0.2}},
        },
        time={"end": 8},
        solve=solve,
    )


def swept(problem, **options):
    with ThreadPoolExecutor(1) as executor:
        sweep = ocp.sweep(problem, {"price": [1.0]}, executor=executor, **options)
    rows = sweep.table.dropna(subset="objective").sort_values("objective")
    return sweep.policy(rows.index[0])


def compared(problem, **options):
    found = ocp.compare(problem, jobs=1, **options)
    return [*found.optima, *found.unverified][0].trajectory


def whole_subset(problem, **options):
    found = ocp.compare(problem, subsets=True, jobs=1, **options)
    return next(
        each for each in found.optima + found.unverified if each.details["subset"] == "u + v"
    ).trajectory


# Each gives the policy that it arrives at.
COMMANDS = {
    "solve": lambda problem, **options: ocp.solve(problem, **options).trajectory,
    "compare": compared,
    "subsets": whole_subset,
    "sweep": swept,
    "replan": lambda problem, **options: (
        ocp.replan(problem, today=TODAY, **{"draws": 1} | options).trajectory
    ),
    "rehearse": lambda problem, **options: ocp.rehearse(problem, 4, truth={"a": 1}, **options).trajectory,
}


def changes(policy):
    return set(policy["t"][policy["u"].diff().abs() > 1e-9].round(6))


def inflow_served(policy):
    return (np.trapezoid(policy["u"], policy["t"]) + 3) / 8


def is_held(policy):
    return 6 in changes(policy) and changes(policy) <= {2, 4, 6}


def is_on_levels(policy):
    return changes(policy) <= {2, 4, 6} and set(policy["u"]) <= set(LEVELS)


def goes_right(policy):
    return np.trapezoid(policy["v"], policy["t"]) > 0.5


def serves(low, high):
    return lambda policy: low - 1e-3 < inflow_served(policy) < high + 1e-3


# The arguments, the [solve] table, and what shows that they were obeyed. Of N draws from the prior, one lies
# in each N-th of its range.
OPTIONS = {
    "hold": ({"hold": 2}, {}, is_held),
    "levels": ({"hold": 2, "levels": {"u": LEVELS}}, {}, is_on_levels),
    "strategy": ({"strategy": "right"}, {}, goes_right),
    "[solve] hold": ({}, {"hold": 2}, is_held),
    "[solve] levels": ({}, {"hold": 2, "levels": {"u": LEVELS}}, is_on_levels),
    "[solve] strategy": ({}, {"strategy": "right"}, goes_right),
    "[solve] euler": ({}, {"euler": 2}, is_held),
    "draws": ({"draws": 4}, {}, serves(1.1, 1.2)),
    "samples": ({"samples": {"a": INFLOWS}, "draws": None}, {}, serves(1.2, 1.2)),
    # The median draw. Those of a fit are not stratified, and theirs has a standard error of 0.04.
    "risk": ({"draws": 20, "risk": 0.5}, {}, serves(0.9, 1.1)),
    # Without the confidence it would serve the middle draw, of at most 1.
    "confidence": ({"draws": 6, "risk": 0.5, "confidence": 0.95}, {}, serves(1.0 + 2e-3, 1.14)),
}
REFUSED = {
    ("replan", "[solve] euler"): (ocp.InputError, "continuous model"),
    ("rehearse", "[solve] euler"): (ocp.InputError, "continuous model"),
    # Its periods come from `every` or [solve], and its draws from its own fits.
    ("rehearse", "hold"): (TypeError, "hold"),
    ("rehearse", "samples"): (TypeError, "samples"),
}


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_obeys_an_option_or_refuses_it(command, option):
    arguments, table, is_obeyed = OPTIONS[option]
    if (command, option) == ("rehearse", "levels"):
        arguments = {"levels": arguments["levels"]}
    if refusal := REFUSED.get((command, option)):
        with pytest.raises(refusal[0], match=refusal[1]):
            COMMANDS[command](problem(table), **arguments)
    else:
        assert is_obeyed(COMMANDS[command](problem(table), **arguments))


def test_without_its_option_no_cell_would_pass():
    plain = ocp.solve(problem({})).trajectory
    assert [name for name, (_, _, check) in OPTIONS.items() if check(plain)] == ["risk"]
    assert not OPTIONS["risk"][2](ocp.solve(problem({}), draws=4).trajectory)


@pytest.mark.parametrize("command", ["solve", "compare", "sweep", "replan", "rehearse"])
def test_each_flag_has_its_argument_and_each_argument_its_flag(command):
    flags = {each.name for each in main.commands[command].params}
    flags -= {"scenario", "settings", "end", "json", "verbose", "policies", "steps"}
    flags -= {"out", "overwrite", "no_figures"}
    arguments = set(inspect.signature(getattr(ocp, command)).parameters)
    arguments -= {"progress", "plans", "steps", "out", "overwrite", "figures"}
    assert {"executor" if name == "cluster" else name for name in flags} == arguments


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: ocp.rehearse(problem({"hold": 3}), 4), "whole number of the periods of 3"),
        (lambda: ocp.rehearse(problem({}), 4, risk=0.1), "--draws N"),
        (lambda: ocp.replan(problem({}), today=4, lookahead=True), "hold"),
        (
            lambda: ocp.replan(problem({}), today=4, hold=2, lookahead=True, samples={"a": [1]}),
            "neither samples",
        ),
        (lambda: ocp.sweep(problem({}), {"a": [1, 2]}, draws=4), "a is also drawn"),
        (lambda: ocp.compare(problem({"hold": 2}), methods=["collocation", "shooting"]), "vary freely"),
        (
            lambda: ocp.compare(problem({}), subsets=True, hold=2, levels={"w": [0]}),
            "not an optimised control",
        ),
    ],
)
def test_what_does_not_go_together_is_refused(call, reason):
    with pytest.raises(ocp.InputError, match=reason):
        call()
