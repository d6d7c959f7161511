import json

import numpy as np
import pytest
from click.testing import CliRunner

import ocp
from ocp.cli import main

LEVELS = {"beta": [0.217 * r for r in (0.5, 1, 2, 4)]}
SMALL = ocp.load("sir-stochastic").set(N=200, I0=10)


def outbreak(**changes):
    keys = {
        "parameters": {"N": 30},
        "states": {"S": "N - 3", "I": 3, "R": 0},
        "controls": {"u": {"min": 0, "max": 1}},
        "flows": {"S -> I": "(1 - u) * 0.5 * S * I / N", "I -> R": "0.2 * I"},
        "minimize": {"illness": "integral(I)", "effort": "integral(20 * u^2)"},
        "constraints": {"over": "final(I) <= 0"},
        "time": {"end": {"min": 0, "max": 1e5}},
    }
    return ocp.Problem(**keys | changes)


def value_iteration(states, choices, jumps, cost):
    """The Bellman equation by plain iteration. `jumps` gives (rate, next state); other states are worth 0."""
    value = dict.fromkeys(states, 0.0)
    for _ in range(100_000):
        before = dict(value)
        for state in states:
            value[state] = min(
                (cost(state, u) + sum(rate * value.get(to, 0) for rate, to in jumps(state, u)))
                / sum(rate for rate, _ in jumps(state, u))
                for u in choices
            )
        if max(abs(value[state] - before[state]) for state in states) < 1e-7:
            return value
    raise AssertionError


def agrees_with_runs(problem, policy, runs=2000):
    found = ocp.simulate(problem, policy, runs=runs, seed=1).distributions
    for name in ("objective", "end_time"):
        assert found[name]["mean"] == pytest.approx(
            getattr(policy, name), abs=4 * found[name]["standard_error"]
        )


@pytest.fixture(scope="module")
def stepped():
    return ocp.feedback(SMALL, levels=LEVELS)


@pytest.mark.parametrize(
    ("values", "levels", "cost", "first"),
    [({}, None, 5190.7, 0.032), ({}, LEVELS, 5859.2, 0.1085), ({"o": 1 / 300}, None, 5128.7, 0.032)],
)
def test_exact_values_and_their_simulation(values, levels, cost, first):
    problem = SMALL.set(**values)
    policy = ocp.feedback(problem, levels=levels)
    assert (policy.status, policy.grid["exact"]) == ("optimal", True)
    assert policy.objective == pytest.approx(cost, rel=2e-5)
    assert policy.first_controls["beta"] == pytest.approx(first, abs=5e-4)
    agrees_with_runs(problem, policy)


@pytest.mark.slow
def test_the_coarse_grid_meets_the_exact_solution():
    problem = SMALL.set(N=1000)
    exact, coarse = ocp.feedback(problem), ocp.feedback(problem, exact=False)
    assert exact.objective == pytest.approx(3149.2, rel=2e-5)
    assert exact.first_controls["beta"] == pytest.approx(0.064, abs=5e-4)
    assert coarse.grid["states"] < exact.grid["states"] / 20
    both = coarse.table.merge(exact.table, on=["S", "I"]).query("I > 0")
    assert np.abs(both.value_x / both.value_y - 1).max() < 0.02


@pytest.mark.slow
def test_a_large_population_is_right_down_to_extinction_and_drives_the_full_model():
    problem = ocp.load("sir-stochastic")
    policy = ocp.feedback(problem)
    assert (policy.status, policy.grid["exact"]) == ("optimal", False)
    agrees_with_runs(problem, policy, 1000)
    # With nobody left to infect, the expected time is a harmonic sum, and so the cost is known.
    alone = policy.table.query("S == 0 and I > 0")
    people = alone.I / 7.6e6
    known = people * (7e6 * 0.0051 + (3500 * 0.071 + 1750 * 0.071**2 * (alone.I + 1) / 2 / 7.6e6) / 0.217)
    assert alone.value.to_numpy() == pytest.approx(known.to_numpy(), rel=1e-3)

    full = ocp.simulate(ocp.load("seihrd"), policy, runs=50, observe={"I": "E + I"})
    assert full.constraints["elimination"]["chance_broken"] == 0
    assert 15_000 < full.objective < 21_000
    beta = full.bands.query("variable == 'beta'")["median"]
    assert beta.iloc[0] == pytest.approx(policy.at(S=7497705, I=7044 + 6221)["beta"])
    assert beta.iloc[-1] == pytest.approx(0.87)


def test_waning_immunity_is_three_compartments_with_a_constant_total():
    flows = {"S -> I": "(1 - u) * 0.5 * S * I / (S + I + R)", "I -> R": "0.2 * I", "R -> S": "0.05 * R"}
    policy = ocp.feedback(outbreak(parameters={"N": 12}, flows=flows), levels={"u": [0, 0.4, 0.9]})
    known = value_iteration(
        [(s, i) for s in range(13) for i in range(1, 13 - s)],
        [0, 0.4, 0.9],
        lambda x, u: [
            ((1 - u) * 0.5 * x[0] * x[1] / 12, (x[0] - 1, x[1] + 1)),
            (0.2 * x[1], (x[0], x[1] - 1)),
            (0.05 * (12 - sum(x)), (x[0] + 1, x[1])),
        ],
        lambda x, u: x[1] + 20 * u**2,
    )
    assert policy.objective == pytest.approx(known[9, 3], rel=1e-6)


def test_sis_with_two_controls():
    problem = outbreak(
        states={"S": "N - 3", "I": 3},
        controls={"u": {"min": 0, "max": 1}, "v": {"min": 0, "max": 0.3}},
        flows={"S -> I": "(1 - u) * 0.5 * S * I / N", "I -> S": "(0.2 + v) * I"},
        minimize={"all": "integral(I + 20 * u^2 + 10 * v * I)"},
    )
    policy = ocp.feedback(problem, levels={"u": [0, 0.5, 1], "v": [0, 0.3]})
    known = value_iteration(
        range(1, 31),
        [(u, v) for u in (0, 0.5, 1) for v in (0, 0.3)],
        lambda i, c: [((1 - c[0]) * 0.5 * (30 - i) * i / 30, i + 1), ((0.2 + c[1]) * i, i - 1)],
        lambda i, c: i + 20 * c[0] ** 2 + 10 * c[1] * i,
    )
    assert policy.table.value[1:].tolist() == pytest.approx(list(known.values()), rel=1e-6)
    free = ocp.feedback(problem)
    assert free.objective < policy.objective
    agrees_with_runs(problem, free)
    assert len(free.plot().axes) == 3


def test_names_order_units_and_sign_do_not_matter():
    plain = ocp.feedback(outbreak())
    other = ocp.Problem(
        states={"gone": 0, "value": 0.1, "well": 0.9, "bill": 0},
        controls={"λ": {"min": 0, "max": 1}},
        flows={"value -> gone": "0.2 * value", "well -> value": "(1 - λ) * 0.5 * well * value"},
        derivatives={"bill": "20 * λ^2"},
        maximize={"all": "-final(bill) - 30 * final(gone) / 0.2"},
        constraints={"over": "0 == final(value)"},
        time={"end": {"min": 0}},
    )
    policy = ocp.feedback(other, population=30)
    assert policy.objective == pytest.approx(-plain.objective, rel=1e-6)
    assert policy.at(well=20, value=4)["λ"] == pytest.approx(plain.at(S=20, I=4)["u"], abs=1e-3)
    agrees_with_runs(other, policy)


def test_births_deaths_and_a_cost_of_the_final_state():
    flows = {"S -> I": "(1 - u) * 0.5 * S * I / N", "I -> R": "0.2 * I", "-> S": "0.01 * N"}
    flows |= {f"{name} ->": f"0.01 * {name}" for name in "SIR"}
    costs = {"run": "integral(I + 20 * u^2) + final(t)", "left": "where(final(S) > 20, 0, 50)"}
    problem = outbreak(flows=flows, minimize=costs)
    agrees_with_runs(problem, ocp.feedback(problem))


def test_a_threshold_between_the_nodes_of_a_coarse_grid():
    problem = outbreak(
        states={"S": "N", "I": 5000, "R": 0},
        parameters={"N": 1e5},
        minimize={"all": "integral(I / 1000 + 20 * u^2)"},
        constraints={"over": "final(I) <= 1000"},
    )
    policy = ocp.feedback(problem)
    assert ocp.simulate(problem, policy, runs=50).objective == pytest.approx(policy.objective, rel=0.02)


def test_an_epidemic_that_cannot_be_ended_is_not_optimal():
    flows = {"S -> I": "(2 - u) * S * I / N", "I -> S": "0.2 * I"}
    policy = ocp.feedback(outbreak(parameters={"N": 300}, flows=flows))
    assert policy.status == "unverified"
    assert "never meet over" in policy.message
    assert "bound" in ocp.feedback(outbreak(time={"end": {"min": 0, "max": 20}})).message


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"time": {"end": 100}}, "time.end is fixed"),
        ({"constraints": {}}, "when a run is over"),
        ({"constraints": {"over": "final(I) <= 0", "cap": "I <= 10"}}, "constraints.cap"),
        ({"minimize": {"top": "peak(I)"}}, "'top' depends on the past"),
        ({"minimize": {"sq": "integral(I)^2"}}, "'sq' depends on the past"),
        ({"minimize": {"soon": "integral(exp(-t) * I)"}}, "depends on the time t"),
        ({"controls": {"u": 0.5}}, "every control is prescribed"),
        ({"controls": {"u": {"min": 0}}}, "both a min and a max"),
        ({"parameters": {"N": {"min": 10, "max": 30}}}, "parameters.N is left"),
        ({"flows": {"S -> I": "u * S * I / N", "I -> R": "0.2 * I - 1"}}, 'flows."I -> R": is -0.8'),
        ({"states": {"S": 0.9, "I": 0.1, "R": 0}}, "--population"),
        (
            {
                "states": {"S": 27, "E": 0, "I": 3, "R": 0},
                "flows": {"S -> E": "u * S * I / N", "E -> I": "E", "I -> R": "I"},
            },
            r"3 live compartments \(S, E, I\)",
        ),
    ],
)
def test_refusals_say_why(changes, reason):
    with pytest.raises(ocp.InputError, match=reason):
        ocp.feedback(outbreak(**changes))


@pytest.mark.parametrize("levels", [{"bta": [0.1]}, {"beta": []}, {"beta": [2]}, {"beta": "low"}, [0.1]])
def test_bad_levels(levels):
    with pytest.raises(ocp.InputError, match="levels"):
        ocp.feedback(SMALL, levels=levels)


@pytest.mark.parametrize(
    ("observe", "reason"),
    [({"J": "I"}, "does not read 'J'"), ({"I": "E + Q"}, "observe I"), ({"I": "R_t"}, "a control")],
)
def test_bad_observations(stepped, observe, reason):
    with pytest.raises(ocp.InputError, match=reason):
        ocp.simulate(ocp.load("seihrd"), stepped, runs=2, observe=observe)


def test_thresholds_are_where_the_policy_switches(stepped):
    rows = stepped.thresholds
    assert len(rows) > 100
    assert (stepped.at(S=rows.S, I=rows.I)["beta"] == rows["level from here"]).all()
    assert (stepped.at(S=rows.S, I=rows.I - 1)["beta"] == rows["level below"]).all()


def test_a_saved_policy_reads_back_and_steers_alike(stepped, tmp_path):
    small = ["sir-stochastic", "--set", "N=200", "--set", "I0=10"]
    levels = "beta=" + ",".join(map(str, LEVELS["beta"]))
    folder = tmp_path / "policy"
    done = CliRunner().invoke(main, ["feedback", *small, "--levels", levels, "--out", str(folder)])
    assert done.exit_code == 0
    assert "5,859.17" in done.output
    assert {"policy.csv", "thresholds.csv", "figure.png"} < {path.name for path in folder.iterdir()}
    assert ocp.read(folder).table.equals(stepped.table)
    done = CliRunner().invoke(main, ["simulate", *small, "--policy", str(folder), "--runs", "50", "--json"])
    assert json.loads(done.output)["objective"] == ocp.simulate(SMALL, stepped, runs=50).objective

    (folder / ".ocp-files").unlink()  # whose checksums would tell first
    table = folder / "policy.csv"
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:100]))
    with pytest.raises(ocp.InputError, match=r"policy\.csv: expected 20,301 rows"):
        ocp.read(folder)
