"""Bliman, Duprez, Privat and Vauchelet (2020): Table 1, figures 1 and 3 to 7, and their three methods."""

import numpy as np
from common import COLOURS, LIMIT, PRINTED_AND_OURS, Page, accumulated, legend_below, solve
from matplotlib.axes import Axes
from scipy.integrate import odeint
from scipy.optimize import brentq

import ocp

page = Page("bliman", "sir-immunity")
problem = ocp.load("sir-immunity")
uncontrolled = ocp.simulate(problem.set(u=1, days=200))
beta, nu, I0, LOCKDOWN = (uncontrolled.parameters[name] for name in ("beta", "nu", "I0", "alpha"))
HERD = nu / beta

# The paper's own methods. They use SciPy alone, so they are an independent check of our solvers.


def after_switch(day: float, days: float, alpha: float) -> np.ndarray:
    """S, I and I(T) times the integral of S / I from the switch on, at the end T."""

    def rates(state: np.ndarray, _: float, u: float) -> list[float]:
        S, log_I, weighted = state
        growth = u * beta * S - nu
        return [-u * beta * S * np.exp(log_I), growth, growth * weighted + S]

    accuracy = {"rtol": 1e-11, "atol": 1e-12, "mxstep": 10_000}
    S, log_I, _ = odeint(rates, [1 - I0, np.log(I0), 0], [0, day], (1,), **accuracy)[-1]
    S, log_I, weighted = odeint(rates, [S, log_I, 0], [day, days], (alpha,), **accuracy)[-1]
    return np.array([S, np.exp(log_I), weighted])


def j_phi(day: float, days: float, alpha: float) -> float:
    S, I, _ = after_switch(day, days, alpha)
    return S + I - HERD * np.log(S)


def never_infected(phi: float) -> float:
    """Equation 13."""
    return (
        brentq(lambda S: S - HERD * np.log(S) - phi, 1e-9, HERD) if phi > HERD * (1 - np.log(HERD)) else HERD
    )


def root_of_psi(days: float, alpha: float) -> float:
    """Equations 9 and 10."""

    def psi(day: float) -> float:
        return (1 - alpha) * beta * after_switch(day, days, alpha)[2] - 1

    return brentq(psi, 0, days) if psi(0) > 0 else 0.0


def trisection(days: float, alpha: float) -> float:
    """Algorithm 2."""
    low, high = 0.0, days
    while high - low > 1e-5:
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (left, high) if j_phi(left, days, alpha) > j_phi(right, days, alpha) else (low, right)
    return (low + high) / 2


def projected_gradient(days: float, alpha: float) -> tuple[float, float]:
    """Algorithm 1, with the control on a grid of a tenth of a day. Returns the switching day and Phi."""
    grid = np.linspace(0, days, round(10 * days) + 1)
    accuracy = {"rtol": 1e-9, "atol": 1e-13, "hmax": 0.5}

    def forward(control: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        def rates(state: np.ndarray, t: float) -> list[float]:
            infections = np.interp(t, grid, control) * beta * state[0] * state[1]
            return [-infections, infections - nu * state[1]]

        S, I = odeint(rates, [1 - I0, I0], grid, **accuracy).T.copy()
        return S, I, S[-1] + I[-1] - HERD * np.log(S[-1])

    def gradient(*curves: np.ndarray) -> np.ndarray:
        def rates(costate: np.ndarray, t: float) -> list[float]:  # equation 14
            (u, S, I), (p_S, p_I) = (np.interp(t, grid, curve) for curve in curves), costate
            return [beta * u * I * (p_S - p_I), beta * u * S * (p_S - p_I) + nu * (p_I + u - 1)]

        p_S, p_I = odeint(rates, [0, 0], grid[::-1], rtol=1e-7, atol=1e-9, hmax=0.5)[::-1].T
        return (nu - beta * curves[1] * (p_I - p_S)) * curves[2]

    control, step, gain = np.ones_like(grid), 10.0, np.inf
    S, I, phi = forward(control)
    while gain > 1e-9:
        slope, step = gradient(control, S, I), 4 * step
        while (trial := forward(moved := np.clip(control - step * slope, alpha, 1)))[2] > phi:
            step /= 2
        control, gain, (S, I, phi) = moved, phi - trial[2], trial
    return accumulated(grid, (control - alpha) / (1 - alpha))[-1], phi


# The same questions, put to ocp.


def switching_day(solution: ocp.Solution) -> float:
    path, alpha = solution.trajectory, solution.parameters["alpha"]
    return path.t[path.u < (1 + alpha) / 2].min() if alpha < 1 else 0.0


def draw(axes: Axes, control: str, title: str) -> None:
    path = ocp.simulate(problem.set(u=control, days=200)).trajectory
    for name in "SIRu":
        axes.plot(path.t, path[name], "--" if name == "u" else "-", label=name)
    axes.axhline(HERD, label="herd immunity", **LIMIT)
    axes.set(title=title, xlabel="day")


printed = {1.5: (0.67, 0.42, 43), 2: (0.5, 0.2, 37), 2.5: (0.4, 0.11, 33), 2.9: (0.34, 0.067, 30)}
printed |= {3: (0.33, 0.059, 29), 3.5: (0.29, 0.034, 27)}
rows = []
for R0, (herd, final, share) in printed.items():
    S_inf = ocp.simulate(problem.set(beta=R0 * nu, u=1)).objective
    late = (1 / R0 - S_inf) / (1 - S_inf)
    rows.append(
        [f"{R0}", f"{1 / R0:.4f} ({herd:.2f})", f"{S_inf:.4f} ({final:#.2g})", f"{late:.1%} ({share}%)"]
    )
page.table("table-1", ["R0", "Herd immunity", "S_inf", "Share of infections after herd immunity"], rows)

with page.figure("1", "No action, and a total lockdown from the peak on", columns=2) as (left, right):
    draw(left, "1", f"No action: S ends at {uncontrolled.objective:.3f}")
    draw(right, "where(t < 62, 1, 0)", "u = 0 from day 62")
    legend_below(left, 5)

differences, methods = [], []
for number, alpha, paper in [("3", 0, ("61.9", "0.282")), ("4", LOCKDOWN, ("59.2", "0.259"))]:
    found = {}
    for method in ("collocation", "shooting", "adjoint"):
        solution = solve(problem.set(alpha=alpha), method=method)
        found[f"ocp, {method}"] = switching_day(solution), solution.objective
    day, phi = projected_gradient(100, alpha)
    found["Their projected gradient"] = day, never_infected(phi)
    for name, search in [("Their one-dimensional search", trisection), ("Their root of psi", root_of_psi)]:
        day = search(100, alpha)
        found[name] = day, never_infected(j_phi(day, 100, alpha))
    methods += [[f"{alpha}", name, f"{day:.4f}", f"{S_inf:.7f}"] for name, (day, S_inf) in found.items()]
    day, S_inf = found["ocp, collocation"]
    differences.append([f"Figure {number}: switching day", paper[0], f"{day:.2f}", ""])
    differences.append([f"Figure {number}: S_inf", paper[1], f"{S_inf:.4f}", ""])
    with page.figure(number, f"The optimum for alpha = {alpha} and 100 days", columns=2) as panels:
        for axes, name in zip(panels, ["ocp, collocation", "Their one-dimensional search"], strict=True):
            day = found[name][0]
            draw(axes, f"where(t < {day} or t > 100, 1, {alpha})", f"{name}: day {day:.2f}")
        legend_below(panels[0], 5)
page.table("methods", ["alpha", "Method", "Switching day", "S_inf"], methods)

# Each curve of figures 5 and 6: its panel, its label, and (days, alpha) as a function of the axis.
curves = [(0, f"alpha = {alpha}", lambda days, a=alpha: (days, a)) for alpha in (0, LOCKDOWN, 0.7, 0.8)]
curves += [(1, f"{days} days", lambda alpha, d=days: (d, alpha)) for days in (100, 200, 400)]
marks, lines = (
    [np.arange(20, 301, 20), np.arange(0, 0.95, 0.1)],
    [np.arange(4, 301, 4), np.arange(0, 1, 0.01)],
)
with (
    page.figure("5", "The best S_inf (dots: ocp; lines: the root of psi)", columns=2) as values,
    page.figure("6", "The switching day (dots: ocp; lines: the root of psi)", columns=2) as switches,
):
    for side, label, case in curves:
        optima = [solve(problem.set(days=days, alpha=alpha)) for days, alpha in map(case, marks[side])]
        roots = [(root_of_psi(*case(x)), *case(x)) for x in lines[side]]
        for axes, theory, ours in [
            (values[side], [never_infected(j_phi(*root)) for root in roots], [x.objective for x in optima]),
            (switches[side], [root[0] for root in roots], list(map(switching_day, optima))),
        ]:
            (line,) = axes.plot(lines[side], theory, label=label)
            axes.plot(marks[side], ours, "o", color=line.get_color())
    for side, name in enumerate(["days of intervention", "alpha"]):
        values[side].axhline(HERD, label="herd immunity", **LIMIT)
        values[side].set(xlabel=name, ylabel="S_inf")
        switches[side].set(xlabel=name, ylabel="switching day")
        for axes in (values[side], switches[side]):
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=3, columnspacing=1)

formula = HERD * np.log((1 - I0) / HERD) / (1 - HERD)  # equation 7
simulated = brentq(lambda u: ocp.simulate(problem.set(u=u, days=3000)).trajectory.S.iloc[-1] - HERD, 0.5, 0.7)
differences.append(
    ["Threshold alpha", "0.56", f"{formula:.6f} by equation 7; {simulated:.6f} by simulation", ""]
)

legends = {200: (62.6, 60.6, 56.6, 34.3, 10.1), 300: (63.6, 60.6, 57.6, 15.2, 0.0)}
with page.figure("7", "The cost Phi against the switching day (dots: ocp's optimum)", columns=2) as panels:
    for axes, (days, legend) in zip(panels, legends.items(), strict=True):
        grid = np.linspace(0, days, 100)
        for alpha, paper, colour in zip((0, 0.2, 0.4, 0.6, 0.8), legend, COLOURS, strict=False):
            costs = [j_phi(day, days, alpha) for day in grid]
            optimum = solve(problem.set(days=days, alpha=alpha), tolerance=1e-7)  # some minima are very flat
            day = switching_day(optimum)
            axes.plot(grid, costs, color=colour, label=f"alpha = {alpha}")
            axes.plot(day, optimum.trajectory.Phi.iloc[-1], "o", color=colour)
            why = f"The printed days lie on a grid with steps of {grid[1]:.2f}"
            row = [f"Figure 7: switching day, {days} days, alpha = {alpha}", f"{paper}", f"{day:.2f}"]
            differences.append([*row, why if abs(day - paper) > 0.05 else ""])
        axes.axhline(j_phi(0, days, 1), label="alpha = 1", **LIMIT)
        axes.set(title=f"{days} days", xlabel="switching day", ylabel="Phi at the end")
    legend_below(panels[0], 6)
page.table("printed-and-ours", PRINTED_AND_OURS, differences)

rows = []
for epsilon in (0.01, 0.05):
    for alpha in (0, LOCKDOWN):
        shortest = solve(ocp.load("sir-immunity", "minimal-time").set(epsilon=epsilon, alpha=alpha))
        reached = solve(problem.set(days=shortest.end_time, alpha=alpha)).objective
        rows.append([f"{epsilon}", f"{alpha}", f"{shortest.end_time:.3f}", f"{HERD - reached:.6f}"])
page.table(
    "minimal-time", ["epsilon", "alpha", "Fewest days", "Best distance to herd immunity in that time"], rows
)
page.write()
