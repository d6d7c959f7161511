"""What figures show by default, and on request."""

import datetime
from pathlib import Path

import cases
import numpy as np
import pytest
from matplotlib.figure import Figure

import ocp
from ocp.present.figures.sweep import sweep_figure

MALARIA = Path(__file__).parents[2] / "scripts/benchmarks/small/malaria.toml"


def panels(figure):
    return {axes.get_title(): axes for axes in figure.axes}


@pytest.fixture(scope="module")
def plan():
    return ocp.simulate(ocp.load(MALARIA), {"u1": 0.5, "u2": 0.5, "u3": 0.5})


def test_the_objective_s_quantities_are_drawn_with_and_without_control(plan):
    figure, nothing = plan.plot(), ocp.simulate(plan.problem.set(u1=0, u2=0, u3=0)).trajectory
    for name in ("Eh", "Ih", "Nv"):
        ends = [line.get_ydata()[-1] for line in panels(figure)[name].lines]
        assert ends == pytest.approx([plan.trajectory[name].iloc[-1], nothing[name].iloc[-1]])
    figure.draw_without_rendering()
    legends = [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
    assert len(legends) > 2
    assert not any(each.get_window_extent().overlaps(axes.bbox) for each in legends for axes in figure.axes)


def test_names_and_axes_choose(plan):
    assert list(panels(plan.plot("Ih, Iv"))) == ["Ih", "Iv"]
    own = Figure()
    one, *two = own.subplots(3)
    assert plan.plot(["Sh", "Rh"], ax=one) is plan.plot(["u1", "Ih"], ax=two) is own
    assert [len(axes.lines) for axes in own.axes] == [4, 1, 2]
    with pytest.raises(ocp.InputError, match="Did you mean 'Ih'"):
        plan.plot("ih")
    with pytest.raises(ocp.InputError, match="expected 3 matplotlib Axes"):
        plan.plot("Sh,Eh,Ih", ax=two)


def test_the_time_axis_has_the_unit_or_dates():
    def axes(**time):
        return ocp.simulate(cases.sir(time={"end": 20, "unit": "week", **time}), {"u": 0}).plot("I").axes[0]

    assert axes().get_xlabel() == "time (weeks)"
    dated = axes(start=datetime.date(2020, 2, 23))
    assert dated.get_xlabel() == "date (2020)"
    assert (dated.get_xticks()[0], dated.get_xticklabels()[0].get_text()) == (1, "Mar")


def test_a_fixed_plan_has_no_fan():
    problem = ocp.load("sir-stochastic").set(N=30)
    ensemble = ocp.simulate(problem, {"t": [0, 40], "beta": [0.8, 0.1]}, runs=30)
    band = ensemble.bands.query("variable == 'beta'")
    assert np.ptp(ensemble.runs["end_time"]) > 10
    assert (
        band["q05"].tolist()
        == band["q95"].tolist()
        == pytest.approx(np.interp(band["t"], [0, 40], [0.8, 0.1]))
    )
    assert not ensemble.plot("beta").axes[0].collections


def test_the_dots_on_a_map_of_strategies_are_explained():
    columns = {
        "a": [0, 1, 0, 1],
        "b": [0, 0, 1, 1],
        "strategy": ["x", "y", "x", "x"],
        "status": ["optimal"] * 4,
    }
    columns |= {"objective": [1, 2, 3, 4], "end_time": [1] * 4, "best": [True] * 4}
    figure = sweep_figure("", columns, ["a", "b"], [{"parameter": "a", "value": 0.4, "others": {"b": 0}}])
    assert [text.get_text() for text in figure.axes[0].get_legend().texts] == [
        "where the best strategy changes"
    ]
