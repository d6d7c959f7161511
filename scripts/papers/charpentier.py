"""Charpentier, Elie, Laurière and Tran (2020): Table 2 and figures 2 to 17."""

from typing import Any

import numpy as np
from common import LIMIT, PRINTED_AND_OURS, Page, accumulated, edited, legend_below, solve

import ocp

page = Page("charpentier", "siduhr")
problem = ocp.load("siduhr")
optimum, nothing = solve(problem), ocp.simulate(problem.set(delta=0))
CAP = optimum.parameters["U_max"]
PANELS = {
    "S": "Susceptible S",
    "I + Id": "Infected, detected or not",
    "R + Rd": "Recovered, detected or not",
    "U": "In intensive care U (dotted: beds)",
    "D": "Dead D",
    "R_t": "Reproduction number",
    "W": "Activity W",
    "lost": "Economic cost so far",
    "delta": "Lockdown delta",
}
VIROLOGY = {"I": "Infected, undetected", "Id": "Infected, detected", "lambda1": "Virological tests lambda1"}
SEROLOGY = {"R": "Recovered, undetected", "Rd": "Known to be immune", "lambda2": "Serological tests lambda2"}
cases = {"3: the default": optimum}


def figure(number: int, title: str, curves: dict[str, ocp.Solution], *more: dict[str, str]) -> None:
    titles = PANELS | {column: name for extra in more for column, name in extra.items()}
    with page.figure(str(number), title, len(titles) // 3, 3) as panels:
        for position, (label, solution) in enumerate(curves.items()):
            if solution.status == "optimal" and solution not in cases.values():
                cases[f"{number}: {label}"] = solution
            path = solution.trajectory
            path["lost"] = accumulated(path.t, (1 - path.W) ** 2)
            for axes, column in zip(panels, titles, strict=True):
                dashes = ["-", "--", "-.", (0, (1.5, 1))][position]
                axes.plot(path.t, path.eval(column), linestyle=dashes, label=label)
            panels[3].plot(path.t, path.get("cap", np.full(len(path), CAP)), **LIMIT)
        for axes, name in zip(panels, titles.values(), strict=True):
            axes.set_title(name)
        for axes in panels[-3:]:
            axes.set_xlabel("day")
        legend_below(panels[0])


def varied(name: str, values: dict[str, float], **fixed: Any) -> dict[str, ocp.Solution]:
    models = {f"{name} = {label}": problem.set(**{name: value}, **fixed) for label, value in values.items()}
    return {label: optimum if model == problem else solve(model) for label, model in models.items()}


def numbers(*values: float) -> dict[str, float]:
    return {f"{value:g}": value for value in values}


def scenario(name: str) -> ocp.Solution:
    return solve(ocp.load("siduhr", name))


with page.figure("2", "The epidemic without control", columns=2) as (left, right):
    path = nothing.trajectory.query("t <= 200")
    for position, name in enumerate(["S", "I", "Id", "R", "Rd", "H", "U", "D"]):
        colour = f"C{position}" if name != "D" else "black"
        for axes in [left, right] if name in "IHUD" else [left]:
            axes.plot(path.t, path[name], color=colour, label=name)
    left.set(title="All compartments", xlabel="day", ylabel="share of the population")
    right.set(title="I, H, U and D", xlabel="day", yscale="log", ylim=(1e-6, 1))
    legend_below(left, 8)

figure(3, "The optimal lockdown", {"optimal lockdown": optimum, "no control": nothing})

rates = optimum.parameters
beds_filled_by = CAP * (rates["g_ur"] + rates["g_ud"]) * (1 + rates["g_hr"] / rates["g_hu"]) / rates["g_ih"]
with page.figure("4", "The phase diagram", columns=2) as panels:
    for axes in panels:
        for label, solution in {"optimal lockdown": optimum, "no control": nothing}.items():
            axes.plot(solution.trajectory.S, solution.trajectory.eval("I + Id"), label=label)
        axes.axvline(1 / rates["R0"], label="herd immunity", **LIMIT)
        axes.axhline(beds_filled_by, label="the prevalence that fills the ICU", **LIMIT | {"linestyle": "--"})
        axes.set(xlabel="susceptible", ylabel="infected")
    panels[1].set(ylim=(0, 0.025), title="Enlarged")
    legend_below(panels[0])

raised, testing, rising = map(scenario, ["raise-the-line", "testing", "rising-testing"])
weights = varied("w_sanitary", numbers(1e5, 5e4, 2e5))
discounts = varied("alpha", {"0": 0} | {f"1/{days}": 1 / days for days in (500, 250, 100)})
tests = varied("lambda1", numbers(0, 0.01, 0.05, 0.1))
useless = solve(ocp.load("siduhr", "serology-only"), tolerance=1e-8)  # its cost is nearly flat in lambda2
alone, idle = {"lockdown alone": optimum}, {"no control": nothing}
figure(
    5, "Half as many ICU beds again, within 60 days", {"fixed capacity": optimum, "rising capacity": raised}
)
figure(6, "The initial prevalence", varied("I0", numbers(0.005, 0.001, 0.025)))
figure(7, "The basic reproduction number", varied("R0", numbers(3.3, 3.0, 3.6)))
figure(8, "The weight of deaths", weights)
figure(9, "The daily chance of a vaccine", discounts)
figure(10, "Constant virological testing", tests, VIROLOGY)
constant = {label: tests[label] for label in ("lambda1 = 0.01", "lambda1 = 0.1")}
figure(11, "Testing that grows", constant | {"lambda1 rising to 0.2": rising}, VIROLOGY)
figure(12, "Virological tests without a lockdown", idle | {"tests alone": scenario("testing-only")}, VIROLOGY)
figure(13, "Lockdown and virological tests", alone | {"lockdown and tests": testing}, VIROLOGY)
serology = {"lambda2 = 0": tests["lambda1 = 0.01"]} | varied("lambda2", numbers(0.001, 0.01), lambda1=0.01)
figure(14, "Constant serological testing, with lambda1 = 0.01", serology, SEROLOGY)
figure(15, "Serological tests without a lockdown", idle | {"serology alone": useless}, SEROLOGY)
figure(
    16, "Lockdown and serological tests", alone | {"lockdown and serology": scenario("serology")}, SEROLOGY
)
figure(17, "All three levers", alone | {"all levers": scenario("all-levers")}, VIROLOGY, SEROLOGY)


def per_thousand(solution: ocp.Solution) -> str:
    return f"{1000 * solution.outputs['deaths']:.3f}"


def characteristics(name: str, solution: ocp.Solution) -> list[str]:
    end = solution.trajectory.iloc[-1]
    shares = [f"{share:.2%}" for share in (end.S, end.I + end.Id, end.R + end.Rd)]
    peak = solution.outputs["peak_infected"]
    return [name, *shares, per_thousand(solution), f"{peak:.2%}", f"{solution.objective:,.2f}"]


def full(solution: ocp.Solution) -> str:
    """When the ICU is within 0.1% of its capacity."""
    if "icu" not in solution.constraints:
        return "overrun"
    path = solution.trajectory
    days = path.t[0.999 * path.get("cap", CAP) <= path.U]
    if days.empty:
        return "never"
    first, last = round(days.min()), round(days.max())
    return f"days {first} to {last}" if first < last else f"only on day {last}"


forced = solve(edited(problem, constraints={"as_printed": "final(S) == 0.27"}))
rows = [
    ["No control, printed", "4.2%", "0%", "94.8%", "9.8", "33.7%", ""],
    characteristics("No control, ours", nothing),
    ["Optimum, printed", "27%", "about 0%", "72.9%", "1.7", "2%", ""],
    characteristics("Optimum, ours", optimum),
    characteristics("Ours, with S(T) forced to 27%", forced),
]
page.table("table-2", ["Policy", "S(T)", "I(T)", "R(T)", "Deaths per 1,000", "Peak of I", "Cost"], rows)

rows = [
    [name, f"{each.objective:.2f}", f"{each.outputs['attack_rate']:.1%}", per_thousand(each), full(each)]
    for name, each in cases.items()
]
page.table("cases", ["Figure and case", "Cost", "Ever infected", "Deaths per 1,000", "ICU full"], rows)


def rebound(solution: ocp.Solution) -> str:
    late = solution.trajectory.query("t > 450")
    low = late.loc[late.I.idxmin()]
    return f"from {low.I:.2g} on day {low.t:.0f} to {late.I.iloc[-1]:.2g}"


penalised, heavy, tenth = scenario("penalty"), weights["w_sanitary = 200000"], tests["lambda1 = 0.1"]
excess, strongest = forced.objective / optimum.objective - 1, optimum.trajectory.nlargest(1, "delta").iloc[0]
SHORT = f"The published policy stops short: its S(T) costs at least {excess:.1%} more"
rows = [
    ["Never infected", "27%", f"{1 - optimum.outputs['attack_rate']:.1%}", SHORT],
    ["Deaths per 1,000", "1.7", per_thousand(optimum), "The same"],
    [
        "Deaths cut by the lockdown",
        "almost 100-fold",
        f"{nothing.outputs['deaths'] / optimum.outputs['deaths']:.1f}-fold",
        "The paper's own Table 2 gives 5.8",
    ],
    ["Strongest lockdown", "about 80%", f"{strongest.delta:.1%}, near day {strongest.t:.0f}", ""],
    ["ICU full", "about a year", full(optimum), ""],
    [
        "The ICU cap",
        "a penalty (equation 25)",
        f"a constraint: cost {optimum.objective:.2f}",
        f"No difference: the scenario `penalty` costs {penalised.objective:.2f}",
    ],
    [
        "Infected in the last months",
        "heading to 0",
        f"rising {rebound(optimum)}",
        "Nothing counts after day 700, so the optimum lets go before herd immunity",
    ],
    [
        "Figure 5: deaths per 1,000 with more beds",
        "fewer",
        f"more: {per_thousand(raised)}",
        "The optimum spends the beds on activity, and lets more people be infected",
    ],
    [
        "Figure 8: w_sanitary = 2e5",
        "a shorter time at capacity",
        f"ICU full: {full(heavy)}; {heavy.outputs['attack_rate']:.1%} infected",
        "The optimum is suppression until the horizon, a different strategy",
    ],
    [
        "Figure 9: alpha = 1/250 and 1/100",
        "four phases, with a longer lockdown",
        " and ".join(f"{discounts[f'alpha = 1/{days}'].outputs['attack_rate']:.1%}" for days in (250, 100))
        + " infected",
        "Suppression again",
    ],
    ["Figure 10: infected at lambda1 = 0.1", "30%", f"{tenth.outputs['attack_rate']:.1%}", ""],
    [
        "Figure 11: deaths per 1,000, growing tests against lambda1 = 0.1",
        "far more",
        f"{per_thousand(rising)} against {per_thousand(tenth)}",
        "A harder lockdown makes up for the late tests, so it is the cost that is higher",
    ],
    ["Figure 13: peak ICU load", "25% of the beds", f"{testing.outputs['peak_icu'] / CAP:.1%}", ""],
    [
        "Figure 14: deaths per 1,000 as lambda2 goes from 0 to 0.01",
        "about the same",
        f"{per_thousand(serology['lambda2 = 0'])} to {per_thousand(serology['lambda2 = 0.01'])}",
        "With the known immune at work, a lockdown costs less, so the optimum keeps one for longer",
    ],
]
page.table("printed-and-ours", PRINTED_AND_OURS, rows)
page.write()
