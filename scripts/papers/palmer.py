"""Palmer, Zabinsky and Liu (2021): figures 2 to 10 and 12 to 15."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from common import LIMIT, PRINTED_AND_OURS, SOLUTIONS, Page, accumulated, edited, optimal, solve, sweep
from matplotlib.axes import Axes

import ocp

page = Page("palmer", "seihrd")
VACCINE, CHANCE = "seihrd-vaccine", "sir-stochastic"
COSTS = ("control", "hospital", "death", "objective so far")
problem, vaccine, us = ocp.load("seihrd"), ocp.load(VACCINE), ocp.load(VACCINE, "us")
penalty, vaccine_penalty = ocp.load("seihrd", "penalty"), ocp.load(VACCINE, "penalty")
suppression, mitigation = (solve(problem, strategy=name) for name in ("suppression", "mitigation"))
delay, delay_us = (solve(each, strategy="delay-mitigation") for each in (vaccine, us))
N, THRESHOLD, REMOVAL = suppression.parameters["N"], suppression.parameters["threshold"], 0.217


def draw(panels: list[Axes], paths: list[pd.DataFrame], name: str) -> None:
    """A row of panels: the large compartments, the small ones, the control and the costs."""
    groups = [("people", "SR"), ("people", "EIHD"), ("beta", ["beta"])]
    groups.append(("dollars per person so far", [each for each in COSTS if each in paths[0]]))
    for axes, (unit, columns) in zip(panels, groups, strict=True):
        for position, column in enumerate(columns):
            for number, path in enumerate(paths):
                label = None if number else column.removesuffix(" so far")
                axes.plot(
                    path.t, path[column], f"C{position}", label=label, linewidth=1.5 / len(paths) ** 0.4
                )
        axes.set(xlabel="day", ylabel=unit, title=name)
        if unit != "beta":
            axes.legend(ncols=2)
    panels[1].set(yscale="log", ylim=(0.1, None))
    panels[2].set_ylim(0, 0.9)


def draw_optimum(panels: list[Axes], solution: ocp.Solution, name: str, until: float = np.inf) -> None:
    path, p = solution.trajectory, pd.Series(solution.parameters)
    path["control"] = accumulated(path.t, p.k * (path.beta / p.b - 1 - np.log(path.beta / p.b)))
    path["hospital"] = accumulated(path.t, (p.c0 * path.H + p.c1 * path.H**2 / p.N) / p.N)
    path["death"] = p.d * path.D / p.N
    draw(panels, [path[path.t <= until]], name)


def draw_sweep(axes: Axes, table: pd.DataFrame, x: str, y: str, **labels: str) -> None:
    """A strategy's line has a gap wherever it has no optimum, and the legend says so."""
    for strategy, rows in table.groupby("strategy", sort=False):
        missing = rows.status != "optimal"
        gap = ", ".join(f"{value:g}" for value in rows[x][missing])
        label = f"{strategy} (none at {'any point' if missing.all() else gap})" if gap else strategy
        axes.plot(rows[x], rows[y].mask(missing), "o-", label=label)
    axes.set(
        **{"xlabel": x, "ylabel": "dollars per person" if y == "objective" else "end time, days"} | labels
    )
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=1 if table.status.nunique() > 1 else 2)


def draw_reproduction(axes: Axes, solutions: Iterable[ocp.Solution], title: str = "") -> None:
    for each in solutions:
        axes.plot(each.trajectory.t, each.trajectory.R_t, label=each.strategy)
    axes.axhline(1, **LIMIT)
    axes.set(xlabel="day", ylabel="effective reproduction number", title=title)
    axes.legend()


def by_euler(model: ocp.Problem, days: int, strategy: str = "suppression") -> ocp.Solution:
    """The paper's discrete problem, which the continuous model cannot verify: tabulated, never drawn."""
    result = ocp.solve(edited(model, time={"end": days}), strategy=strategy, euler=1)
    return result if result.message.startswith("The optimum of the discrete problem") else optimal(result)


with page.figure("2", "The two local optima", 2, 4) as panels:
    draw_optimum(panels[:4], suppression, "Suppression")
    draw_optimum(panels[4:], mitigation, "Mitigation, first year", until=365)

sizes = sweep(problem, N=[1e6, 7.6e6, 5e7, 328.2e6, 1.5e9, 7.8e9])
with page.figure("3", "Cost and end time against the population", columns=2) as (left, right):
    draw_sweep(left, sizes.table, "N", "objective", xscale="log")
    draw_sweep(right, sizes.table.query("strategy == 'suppression'"), "N", "end_time", xscale="log")

prices = sweep(problem, k=[50, 60, 70, 80, 90, 100, 125, 150, 175, 200, 225, 250])
with page.figure("4", "Cost and end time against the price of control", columns=2) as (left, right):
    draw_sweep(left, prices.table, "k", "objective")
    draw_sweep(right, prices.table, "k", "end_time", yscale="log")

with page.figure("5", "The effective reproduction number", columns=2) as (left, right):
    draw_reproduction(left, [suppression, mitigation], "First year")
    draw_reproduction(right, [suppression, mitigation], "To the end")
    left.set_xlim(0, 365)

with page.figure("6", "Cost against the initial cases and the infectious period", columns=2) as (left, right):
    table = sweep(problem, initial_scale=[0.1, 0.3, 1, 3, 10]).table
    table["I0"] = table.initial_scale * suppression.parameters["I0"]
    draw_sweep(left, table, "I0", "objective", xscale="log")
    periods = sweep(problem, period_scale=REMOVAL * np.arange(4, 11))
    table = periods.table.eval(f"period = period_scale / {REMOVAL}")
    draw_sweep(right, table, "period", "objective", xlabel="infectious period, days")

slow = solve(vaccine.set(o=1 / 500), strategy="suppression")
with page.figure("7", "With a vaccine; suppression has no optimum at o = 1/300", 2, 4, VACCINE) as panels:
    draw_optimum(panels[:4], slow, "Suppression, o = 1/500")
    draw_optimum(panels[4:], delay, "Delay-mitigation, o = 1/300")

with page.figure("8", "The United States, with a vaccine", 1, 4, VACCINE) as panels:
    draw_optimum(panels, delay_us, "Delay-mitigation")

with page.figure(
    "9", "The reproduction number at o = 1/300, and the cost against 1/o", 2, 2, VACCINE
) as panels:
    for side, (place, best) in enumerate({"Washington State": delay, "United States": delay_us}.items()):
        draw_reproduction(panels[side], [best], place)
        table = sweep(best.problem, o=1 / np.arange(250, 501, 50)).table
        table["days"] = 1 / table.o
        draw_sweep(panels[2 + side], table, "days", "objective", xlabel="days to vaccinate everyone")

with page.figure("10", "Who is still susceptible after 6,000 days at a constant beta") as (axes,):
    R0 = np.linspace(0.1, 4, 40)
    ends = [ocp.simulate(problem.set(beta=REMOVAL * value), end=6000).trajectory.S.iloc[-1] for value in R0]
    axes.plot(R0, np.minimum(1 / R0, 1), "--", label="the bound 1 / R0")
    axes.plot(R0, np.array(ends) / N, label="simulated")
    axes.set(xlabel="R0", ylabel="S / N")
    axes.legend()

policy = optimal(ocp.feedback(ocp.load(CHANCE)))
policy.save(SOLUTIONS / CHANCE / "feedback")
levelled = optimal(ocp.feedback(policy.problem, levels={"beta": [REMOVAL * R0 for R0 in (0.5, 1, 2, 4)]}))
policy_us = optimal(ocp.feedback(ocp.load(CHANCE, "us")))
unvaccinated = optimal(ocp.feedback(policy_us.problem.set(o=0)))
chance = []
for number, place, model, rule in [
    ("12", "Washington State", problem, policy),
    ("14", "The US", us, policy_us),
]:
    runs = ocp.simulate(model, rule, runs=200, seed=1, observe={"I": "E + I"})
    with page.figure(number, "Five random epidemics under the feedback policy", 1, 4, CHANCE) as panels:
        paths = runs.paths[runs.paths.t < 1.1 * runs.runs.end_time[:5].max()]
        draw(panels, [path for _, path in paths.groupby("run number")], place)
    spreads = [runs.distributions[key] for key in ("objective", "end_time")]
    cells = ["{mean:,.0f} ({q05:,.0f} to {q95:,.0f})".format(**spread) for spread in spreads]
    chance.append([place, f"{rule.objective:,.0f}", *cells])
page.table(
    "feedback", ["Place", "Expected cost, small model", "Cost, full model", "End time, full model"], chance
)

for number, title, S, I, rules in [
    ("13", "with any beta and with four levels", 6.8e6, 1.5e5, {"any beta": policy, "four levels": levelled}),
    ("15", "in the US", 294e6, 6.5e6, {"with a vaccine": policy_us, "without": unvaccinated}),
]:
    with page.figure(number, f"The feedback policy, {title}", 1, 2, CHANCE) as (left, right):
        for label, rule in rules.items():
            infected, susceptible = (
                np.geomspace(1, rule.population - S, 400),
                np.linspace(0, rule.population - I, 400),
            )
            left.semilogx(infected, rule.at(S=S, I=infected)["beta"], label=label)
            right.plot(susceptible, rule.at(S=susceptible, I=I)["beta"], label=label)
        left.set(title=f"{S:,.0f} susceptible", xlabel="infected", ylabel="beta", ylim=(0, None))
        right.set(title=f"{I:,.0f} infected", xlabel="susceptible", ylabel="beta", ylim=(0, None))
        right.legend()


def outcome(solution: ocp.Solution) -> str:
    return f"{solution.objective:,.1f} on day {solution.end_time:,.1f}"


def left_infected(solution: ocp.Solution) -> float:
    return solution.trajectory.infected.iloc[-1]


def multiplier(solution: ocp.Solution) -> str:
    return f"{-N * solution.constraints['elimination']['multiplier']:.2g}"


penalised, discrete = solve(penalty, strategy="suppression"), by_euler(penalty, 91)
rows = [
    [name, outcome(each), f"{left_infected(each):.2f}"]
    for name, each in [
        ("The constraint, as the paper states the problem", suppression),
        ("The scenario `penalty`", penalised),
        ("The same with `euler=1`, and the end fixed on day 91", discrete),
    ]
]
page.table("suppression", ["Elimination by", "Cost and end time", "People still infected"], rows)

rows = []
for days in (100, 110, 120, 130, 140, 160, 200):
    models = [edited(each, time={"end": days}) for each in (vaccine, vaccine_penalty)]
    found = [*(solve(each, strategy="suppression") for each in models), by_euler(vaccine_penalty, days)]
    rows.append([f"{days}", *(f"{each.objective:,.1f}" for each in found)])
page.table("fixed-end", ["End fixed on day", "Constraint", "Penalty", "Penalty and `euler=1`"], rows)


def discretely(model: ocp.Problem, days: int, strategy: str) -> str:
    found = by_euler(model, days, strategy).objective
    return f"The paper's method gives {found:,.0f} here for that day; the rest is not explained"


def overtakes(study: ocp.Sweep) -> float:
    return next(switch["value"] for switch in study.switches if switch["equal_objectives"])


us_start = {name: delay_us.parameters[name] for name in ("N", "E0", "I0", "H0", "recovered0")}
us_penalty = vaccine_penalty.set(**us_start)
ends = prices.table.query("status == 'optimal'").set_index(["strategy", "k"]).end_time
sigma = N * (left_infected(discrete) - THRESHOLD) / discrete.parameters["mu"]
susceptible = np.linspace(1e6, 320e6, 320)
stricter = policy_us.at(S=susceptible, I=6.5e6)["beta"] < unvaccinated.at(S=susceptible, I=6.5e6)["beta"]
PENALTY = "The paper's penalty and Euler steps; see below"
rows = [
    ["Suppression", "15,137 on day 91", outcome(suppression), PENALTY],
    ["Its multiplier", "2.841e+09", multiplier(suppression), f"The paper's method gives {sigma:.4g} here"],
    [
        "Mitigation",
        "30,226 on day 4,061",
        f"{mitigation.objective:,.1f} near day {round(mitigation.end_time, -2):,.0f}",
        f"The cost hardly depends on the end. {discretely(penalty, 4061, 'mitigation')}",
    ],
    ["Its multiplier", "2.433e+06", multiplier(mitigation), ""],
    ["Its final S / N", "near 1 / R0 = 0.25", f"{mitigation.trajectory.S.iloc[-1] / N:.3f}", ""],
    [
        "Suppression's cost over mitigation's",
        "about a third",
        f"{suppression.objective / mitigation.objective:.2f}",
        "The paper's own two costs give a half",
    ],
    [
        "Figure 4: suppression's end, k = 50 and 250",
        "days 95 and 88",
        f"days {ends['suppression', 50]:.1f} and {ends['suppression', 250]:.1f}",
        "A fixed penalty weighs less as k grows, so the paper stops earlier",
    ],
    [
        "Figure 4: mitigation at k = 50",
        "not found",
        "an optimum" if ("mitigation", 50) in ends else "not found",
        "Below k = 100 its cost is so flat in the end time that the figure's end times are rough",
    ],
    [
        "Figures 3, 4 and 6: mitigation is cheaper beyond",
        "suppression wins over a wide range",
        f"N = {overtakes(sizes):.2g}; k = {overtakes(prices):.1f}; "
        f"{overtakes(periods) / REMOVAL:.1f} infectious days",
        "Suppression costs more here",
    ],
    [
        "Vaccine: delay-mitigation",
        "8,041 on day 323",
        outcome(delay),
        discretely(vaccine_penalty, 323, delay.strategy),
    ],
    ["Vaccine: the US", "7,556 on day 270", outcome(delay_us), discretely(us_penalty, 270, delay.strategy)],
    ["Vaccine: suppression at o = 1/300", "13,701 on day 119", "no optimum", PENALTY],
    ["Vaccine: suppression at o = 1/500", "an optimum", outcome(slow), ""],
    [
        "Figure 15: a vaccine lowers the best beta",
        "almost always",
        f"for {stricter.mean():.0%} of the right panel's S",
        "Not established; the paper's grid has steps of 328,200 people",
    ],
]
page.table("printed-and-ours", PRINTED_AND_OURS, rows)
page.write()
