"""Figures with many groups show the right group in the right place."""

import numpy as np
import pandas as pd
import pytest

import ocp
from ocp.present.figures.groups import colour_scale


def decay(ages, regions, **constraints):
    """Each group's x starts at 1 + its region's position, and decays at the rate u."""
    return ocp.Problem(
        groups={"age": [f"a{n}" for n in range(ages)], "region": [f"r{n}" for n in range(regions)]},
        parameters={"start[age, region]": "1 + index(region)"},
        states={"x[age, region]": "start"},
        controls={"u[age, region]": {"min": 0, "max": 1}},
        derivatives={"x": "-u * x"},
        minimize={"left": "final(sum(x))"},
        constraints=constraints,
        time={"end": 2},
    )


def one_pulse(problem, ages, regions, height=1.0):
    """Only the last age of the second region is acted on, in the second half of the time."""
    plan = {f"u[a{age}, r{region}]": [0.0, 0.0] for age in range(ages) for region in range(regions)}
    plan[f"u[a{ages - 1}, r1]"] = [0, height]
    return ocp.simulate(problem, pd.DataFrame({"t": [0, 1], **plan}), steps=True)


def panels(figure):
    return {axes.get_title(): axes for axes in figure.axes}


@pytest.mark.parametrize(
    ("ages", "regions", "labels"),
    [
        (3, 3, ["a0, r0", "a0, r1", "a0, r2"]),
        (3, 10, ["a0", "a1", "a2"]),
        (1, 30, ["a0, r0", "a0, r2", "a0, r4"]),
    ],
)
def test_a_control_with_many_groups_is_a_heat_map(ages, regions, labels):
    axes = panels(one_pulse(decay(ages, regions), ages, regions).plot())["u by group"]
    cells = axes.collections[0].get_array()
    expected = np.zeros(cells.shape)
    expected[(ages - 1) * regions + 1, cells.shape[1] // 2 :] = 1
    assert len(cells) == ages * regions
    assert np.array_equal(cells, expected)
    assert [label.get_text() for label in axes.get_yticklabels()][:3] == labels


def test_a_few_groups_stay_lines():
    assert len(panels(one_pulse(decay(2, 3), 2, 3).plot())["u by group"].lines) == 6


def test_a_prescribed_control_keeps_the_rows_of_idle_groups():
    solution = ocp.simulate(decay(3, 3).set(u="where(start > 2, 1, 0)"))
    assert panels(solution.plot())["u by group"].collections[0].get_array()[:, 0].tolist() == [0, 0, 1] * 3


@pytest.mark.parametrize("floor", ["x >= 0.5 * start", "0.5 * start <= x"])
def test_unlike_limits_become_one_and_the_worst_group_is_named(floor):
    problem = decay(3, 3, floor=floor)
    strong, weak = (one_pulse(problem, 3, 3, height) for height in (1, 0.5))
    worst, *_, limit = panels(strong.plot())["Constraint: floor / limit"].lines
    assert (worst.get_label(), set(limit.get_ydata())) == ("a2, r1", {1})
    assert worst.get_ydata()[-1] == pytest.approx(2 * np.exp(-1))

    overlay = panels(ocp.Comparison([], [], [], {"strong": strong, "weak": weak}).plot())
    ends = [line.get_ydata()[-1] for line in overlay["Constraint: floor / limit, worst group"].lines]
    assert ends == pytest.approx([2 * np.exp(-1), 2 * np.exp(-0.5), 1])
    assert [overlay[f"{name}: u"].collections[0].get_clim() for name in ("strong", "weak")] == [(0, 1)] * 2


@pytest.mark.parametrize(
    ("values", "limits"),
    [([1, 2], (0, 2)), ([-1, 3], (-3, 3)), ([-2, 1e-12], (-2, 0)), ([0, np.nan], (0, 1))],
)
def test_colour_scales(values, limits):
    scale = colour_scale(np.array(values, dtype=float))
    assert (scale.vmin, scale.vmax) == limits
