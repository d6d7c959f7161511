"""The printed optimality system holds along solved optima, and its LaTeX compiles."""

import shutil
import subprocess
from pathlib import Path

import cases
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.integrate import cumulative_trapezoid

import ocp
from ocp.cli import main
from ocp.problem.definition import Call, Number
from ocp.problem.language.arithmetic import evaluate
from ocp.problem.language.expression import TOTALS, parse

MALARIA = Path(__file__).parents[2] / "scripts/benchmarks/small/malaria.toml"


class Along:
    """Reads printed equations with the problem files' own parser, and evaluates them at each row."""

    def __init__(self, solution, text, **multipliers):
        lines = [line.strip() for line in text.splitlines() if line.startswith("    ") and " = " in line]
        self.printed = dict(line.split(" = ") for line in lines)
        self.path = solution.trajectory
        self.rows = [solution.parameters | multipliers | row for row in self.path.to_dict("records")]

    def __call__(self, left):
        return self.values(parse(self.printed[left]))

    def values(self, node):
        node = self.with_totals(node)
        return np.array([evaluate(node, row) for row in self.rows])

    def with_totals(self, node):
        if not isinstance(node, Call):
            return node
        if node.function not in (*TOTALS, "initial"):
            return Call(node.function, tuple(map(self.with_totals, node.arguments)))
        inner = self.values(node.arguments[0])
        totals = {"final": inner[-1], "initial": inner[0], "peak": inner.max()}
        return Number(totals.get(node.function, np.trapezoid(inner, self.path.t)))

    def check_costates(self, states, tolerance):
        for state in states:
            costate = self.path[f"costate_{state}"].to_numpy()
            change = cumulative_trapezoid(self(f"d costate_{state}/dt"), self.path.t, initial=0)
            expected = self(f"final(costate_{state})")[-1] + change - change[-1]
            assert costate == pytest.approx(expected, abs=tolerance * np.abs(costate).max() + 1e-9), state


def test_malaria_s_printed_equations_hold_along_its_optimum():
    problem = ocp.load(MALARIA)
    along = Along(
        ocp.solve(problem, tolerance=1e-7), CliRunner().invoke(main, ["analyse", str(MALARIA)]).output
    )
    along.check_costates(problem.states, 3e-3)
    for name in problem.controls:
        assert np.abs(along(name) - along.path[name]).mean() < 1e-3
    assert np.ptp(along("Hamiltonian")) < 1e-2 * np.abs(along("Hamiltonian")).max()


def test_a_maximum_with_a_switching_function_and_a_nonlinear_final_value():
    problem = ocp.load("sir-immunity")
    along = Along(ocp.solve(problem), ocp.analyse(problem).text)
    along.check_costates("SI", 3e-3)
    switching = along("dH/d(u)")
    clear = np.abs(switching) > 1e-2 * np.abs(switching).max()
    assert along.path.u[clear].to_numpy() == pytest.approx(np.where(switching[clear] > 0, 1, 0.231), abs=1e-3)


@pytest.mark.parametrize(("goal", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_free_end_with_a_final_constraint_and_a_chosen_parameter(goal, sign):
    problem = ocp.Problem(
        parameters={"z": {"min": 0, "max": 2}},
        states={"x": "3 - z"},
        controls={"u": {"min": 0.01, "max": 9}},
        derivatives={"x": "-(u + z / 4) * x"},
        constraints={"gone": "final(x) <= 0.5"},
        time={"end": {"min": 0.1, "max": 20}},
        **{goal: {"all": f"{sign} * (integral(u - log(u) + x)^2 + 3 * z^2 + final(t))"}},
    )
    solution = ocp.solve(problem, tolerance=1e-7)
    along = Along(
        solution, ocp.analyse(problem).text, nu_gone=abs(solution.constraints["gone"]["multiplier"])
    )
    along.check_costates("x", 2e-3)
    inside = along.path.u < 8.9
    assert along("u")[inside] == pytest.approx(along.path.u[inside].to_numpy(), rel=1e-2)
    assert along("Hamiltonian").mean() == pytest.approx(along("final Hamiltonian")[-1], abs=2e-2)
    assert along("d objective/d(z)")[0] == pytest.approx(0, abs=1e-2)


def test_a_concave_cost_gets_no_clipped_formula():
    problem = cases.sir(minimize={"cost": "integral(I - u^2)"})
    assert ocp.analyse(problem).conditions["controls"]["u"]["law"] == "candidate"


def test_limits_and_peaks_get_multipliers():
    problem = cases.sir(minimize={"cost": "integral(u^2) + 5 * peak(I)"}, constraints={"a floor": "S >= 0.2"})
    found = ocp.analyse(problem)
    assert found.conditions["multipliers"] == {"eta_a_floor": "0.2 - S", "eta_peak_1": "I - peak(I)"}
    assert "integral(eta_peak_1) = 5" in found.text


def test_a_model_that_is_no_epidemic_still_has_its_conditions(tmp_path):
    found = ocp.analyse(cases.minimum_time(), latex=True)
    assert (found.R0, found.conditions["end_time"]) == (None, "-1")
    assert ocp.read(found.save(tmp_path / "out")).summary() == found.summary()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_whatever_the_names(tmp_path):
    problem = ocp.Problem(
        title=r"50% of R&D_costs: $5 {é} \input{x} 流行 #1 ~^",
        groups={"age": ["0-19", "75+ & #"]},
        parameters={"β": 0.5, "gamma_": 0.2, "k1": 1e-7, "k_1": 2, "größe": 1, "lambda_h": 1},
        states={"S[age]": 0.5, "I[age]": 0.01},
        controls={"u_1": {"min": 0, "max": 1}},
        flows={"S -> I": "β * (1 - u_1) * S * sum(I)", "I ->": "gamma_ * min(I, größe)^2 + k_1 * abs(I)"},
        minimize={
            "x": "integral(u_1^2 * lambda_h + k1 * (t > 3)^2 * sum(I) + 1e-9 * floor(t))^2 + peak(sum(I))^2"
        },
        constraints={"50% cap_": "sum(I) <= where(t < 2 and not t > 1, 1, 2)"},
        time={"end": {"min": 1, "max": 9}},
    )
    (tmp_path / "a.tex").write_text(ocp.analyse(problem, latex=True).latex, "ascii")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True, text=True, input=""
    )
    assert done.returncode == 0, done.stdout
