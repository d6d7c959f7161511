"""Djidjou-Demasse et al. (2020): figures 2 to 5 and S1 to S3, and two studies of the first version."""

import numpy as np
import pandas as pd
from common import COLOURS, LIMIT, PRINTED_AND_OURS, Page, accumulated, legend_below, solve
from matplotlib.axes import Axes

import ocp

page = Page("djidjou-demasse", "seair")
problem = ocp.load("seair")
optimum, nothing = solve(problem, tolerance=1e-6), ocp.simulate(problem.set(c=0))
DAYS, MEAN = optimum.end_time, optimum.outputs["mean_control"]
SCALE = optimum.parameters["B"] / 4e5  # our B for each unit of a printed one
STRICT = 0.9
TITLES = {"c": "Control c", "Is": "Severe cases", "D": "Deaths"}
TITLES |= {"D_covid": "Deaths from the disease", "D_sat": "Deaths from saturation"}
scores = {"The optimum": optimum, "No action": nothing}


def draw(panels: list[Axes], curves: dict[str, ocp.Solution], names: tuple = ("c", "Is", "D")) -> None:
    for (label, solution), colour in zip(curves.items(), COLOURS, strict=False):
        path = solution.trajectory.eval("D = D_covid + D_sat")
        colour = "black" if label == "no action" else colour
        for axes, name in zip(panels, names, strict=True):
            width = 0.3 if name == "c" and path.c.diff().abs().sum() > 30 else 1.5  # weekly cycles
            axes.plot(path.t / 7, path[name], color=colour, label=label, linewidth=width)
    for capacity in {solution.parameters["H"] for solution in curves.values()}:
        panels[1].axhline(capacity, **LIMIT)
    for axes, name in zip(panels, names, strict=True):
        axes.set(title=TITLES[name] + (" (dotted: capacity)" if name == "Is" else ""), xlabel="week")
        if name == "c":
            axes.set_ylim(-0.03, 1.03)
        else:
            axes.set_yscale("symlog", linthresh=1)
            axes.set_ylim(bottom=1 if name == "Is" else -0.1)


def figure(number: str, title: str, curves: dict[str, ocp.Solution]) -> None:
    with page.figure(number, title, columns=3) as panels:
        draw(panels, curves)
        legend_below(panels[1], 6)


def stepped(starts: list[float], levels: list[float], model: ocp.Problem = problem) -> ocp.Solution:
    return ocp.simulate(model, pd.DataFrame({"t": starts, "c": levels}), steps=True)


def averaged(weeks: int) -> ocp.Solution:
    """Four weeks of no action, then the optimum's mean over each period."""
    path, edges = optimum.trajectory, np.r_[np.arange(28, DAYS, 7 * weeks), DAYS]
    effort = np.interp(edges, path.t, accumulated(path.t, path.c))
    return stepped([0, *edges[:-1]], [0, *np.diff(effort) / np.diff(edges)])


def cycles(on: int, off: int, relaxed: float) -> ocp.Solution:
    """Alternate two levels until they have spent the optimum's effort, or time is up."""
    starts = (np.arange(0, DAYS, on + off)[:, None] + [0, on]).ravel()
    edges = np.r_[starts[starts < DAYS], DAYS]
    levels = np.resize([STRICT, relaxed], len(edges) - 1)
    spent = np.interp(MEAN * DAYS, np.r_[0, np.cumsum(levels * np.diff(edges))], edges)
    used = edges[:-1] < spent
    return stepped([*edges[:-1][used], spent], [*levels[used], 0])


plans = {"every 4 weeks": averaged(4), "every 12 weeks": averaged(12), "once": averaged(round(DAYS))}
scores |= {f"Figure 2: the optimum's mean, set {label}": plan for label, plan in plans.items()}
with page.figure("2", "The optimum, and its means after four weeks of no action", 2, 2) as panels:
    draw(panels, {"optimum": optimum, **plans, "no action": nothing}, ("c", "Is", "D_covid", "D_sat"))
    legend_below(panels[0], 5)

weights = {500: 1.6e5, 1000: 2.16e5, 6000: 3.6e5, 12000: 4e5, 20000: 4.64e5}
curves = {f"H = {H:,}, B = {B * SCALE:.0f}": solve(problem.set(H=H, B=B * SCALE)) for H, B in weights.items()}
figure("3", "The optimum for five hospital capacities", curves | {"no action": nothing})

curves = {f"I0 = {I0:,}": solve(problem.set(I0=I0)) for I0 in (12, 120, 1200, 12000)}
figure("4", "The optimum for four initial numbers of cases", curves | {"no action": nothing})

short = ocp.load("seair", "50-weeks")
year, scaled_year = solve(short), solve(short.set(B=1.28e5 * SCALE))
curves = {f"B = {each.parameters['B']:.0f}": each for each in (year, scaled_year)}
figure("5", "A vaccine after 50 weeks", curves | {"no action": ocp.simulate(short.set(c=0))})

for number, on, off, title in [
    ("S1", 42, 42, "six weeks on, six off"),
    ("S2", 5, 2, "five days on, two off"),
]:
    with page.figure(number, f"Cycles of {title}, until the optimum's effort is spent", 3, 3) as panels:
        for column, relaxed in enumerate((0, 0.3, 0.6)):
            plan = scores[f"Figure {number}: {title}, at 0.9 and {relaxed}"] = cycles(on, off, relaxed)
            draw(panels[column::3], {"optimum": optimum, "cycles": plan, "no action": nothing})
            panels[column].set_title(f"Control c, between 0.9 and {relaxed}")
        legend_below(panels[3])

plans = {f"lockdown for {weeks} weeks": stepped([0, 7 * weeks], [STRICT, 0]) for weeks in (12, 50)}
scores |= {f"Figure S3: {label}": plan for label, plan in plans.items()}
figure("S3", "One lockdown at c = 0.9", {"optimum": optimum, **plans, "no action": nothing})

first = ocp.load("seair", "step-mortality")
first_optimum, first_nothing = solve(first), ocp.simulate(first.set(c=0))
curves = {f"B = {B:,}": solve(first.set(B=B)) for B in (1, 10, 100, 500, 100_000)}
figure(
    "first version sweep",
    "The best optimum for five costs of control B",
    curves | {"no action": first_nothing},
)

levels = (0.3, first_optimum.outputs["mean_control"])
plans = {f"five strict weeks, then {level:.2f}": stepped([0, 35], [STRICT, level], first) for level in levels}
scores |= {f"First version: {label}": plan for label, plan in plans.items()}
curves = {"optimum": first_optimum, **plans, "no action": first_nothing}
figure("first version plan", "Five weeks at c = 0.9, then a constant level", curves)

rows = [
    [name, f"{each.outputs['mean_control']:.3f}", f"{each.outputs['deaths']:,.0f}", f"{each.objective:,.0f}"]
    for name, each in scores.items()
]
page.table("plans", ["Plan", "Mean c", "Deaths", "Objective"], rows)


def peak(solution: ocp.Solution) -> str:
    top = solution.trajectory.loc[solution.trajectory.c.idxmax()]
    return f"{top.c:.2f} in month {top.t // 30.4 + 1:.0f}"  # the top is too flat to name a day


def fewer_deaths(solution: ocp.Solution, without: ocp.Solution) -> str:
    return f"{without.outputs['deaths'] / solution.outputs['deaths']:,.0f}-fold"


as_printed = solve(ocp.load("seair", "as-printed"))
half = ocp.simulate(as_printed.problem.set(c=0.5))
held = ocp.simulate(first.set(c=0.3))
page.table(
    "printed-and-ours",
    PRINTED_AND_OURS,
    [
        [
            "Cost of control B",
            "4e5",
            f"{optimum.parameters['B']:.0f}",
            f"At 4e5, c = 0.5 costs {half.objective:,.0f} and no action {nothing.objective:,.0f}. "
            f"The optimum there (scenario `as-printed`) costs {as_printed.objective:,.0f}, "
            f"with a mean c of {as_printed.outputs['mean_control']:.3f}",
        ],
        ["Mean c", "about 0.5", f"{MEAN:.3f}", ""],
        ["Highest c", "0.65 near month 16", peak(optimum), "Not established; the top is very flat"],
        ["Deaths cut", "at least 900-fold", fewer_deaths(optimum, nothing), ""],
        ["Share infected", "under 0.3%", f"{optimum.outputs['attack_rate']:.2%}", ""],
        ["Peak of severe cases", "under 12,000", f"{optimum.outputs['peak_severe']:,.0f}", ""],
        [
            "Figure 5: highest c",
            "near month 4, for B = 1.28e5",
            f"{peak(year)}, for B = {year.parameters['B']:.0f}",
            f"This printed B is also too high. Scaled like the others, to {scaled_year.parameters['B']:.0f}, "
            f"it gives {peak(scaled_year)}",
        ],
        [
            "First version: mean c",
            "about 0.3",
            f"{first_optimum.outputs['mean_control']:.3f}",
            f"c = 0.3 leaves a reproduction number of {held.trajectory.R_t[0]:.2f}, and "
            f"{held.outputs['attack_rate']:.0%} are infected",
        ],
        [
            "First version: deaths cut",
            "at least 6,700-fold",
            fewer_deaths(first_optimum, first_nothing),
            "Ours is for B = 100; the first version's B is not known to us",
        ],
    ],
)
page.write()
