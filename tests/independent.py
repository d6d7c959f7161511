"""The named problems written out again from their papers, and integrated by SciPy. Nothing here imports ocp.

`score(name, parameters, table)` takes a trajectory's columns and returns the policy's objective and its
worst violation, as a share of the limit.
"""

import math
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import lambertw


def integrate(rates, start, table, controls):
    """The states, one row each, along a policy that is linear between its rows."""
    times, values = np.asarray(table["t"]), np.column_stack([table[name] for name in controls])
    # Rows on one straight line need no restart.
    slopes = np.diff(values, axis=0) / np.where(np.diff(times) > 0, np.diff(times), 1e-300)[:, None]
    bends = ~np.isclose(slopes[1:], slopes[:-1], rtol=1e-7, atol=1e-12).all(axis=1)
    rows = np.flatnonzero(np.r_[True, bends, True])
    course, size = [np.array(start, dtype=float)[:, None]], np.abs(start).sum()
    floors = np.where(np.array(start) > 0, 1e-40, 1e-16) * size
    floors[0] = 1e-12 * size  # vaccination empties the first state abruptly
    for first, last in pairwise(rows):
        begin, length = times[first], times[last] - times[first]
        if length > 0:

            def along(t, x, first=first, last=last, begin=begin, length=length):
                return rates(x, values[first] + (values[last] - values[first]) * t / length, begin + t)

            result = solve_ivp(
                along,
                (0, length),
                course[-1][:, -1],
                "DOP853",
                np.linspace(0, length, 41),
                rtol=1e-10,
                atol=floors,
            )
            assert result.success, result.message
            course.append(result.y)
    return np.hstack(course)


def siduhr(p, table):
    g_ir, g_ih = (0.15 * 0.83 + 0.85) / 7.5, 0.15 * 0.17 / 11
    g_hr, g_hu, g_ur, cap = 0.818 / 17.15, 0.182 / 2, 0.8 / 10.23, p["U_max"]

    def rates(x, u, t):
        (S, I, Id, R, Rd, H, U, _), (delta, tests, serology) = x, u
        infections, in_bed, Q = (1 - delta) * p["R0"] * (g_ir + g_ih) * S * I, min(U, cap), S + I + R
        deaths = 0.02 * in_bed + 2 * (U - in_bed)
        cost = p["w_sanitary"] * deaths + (1 - (1 - delta) * Q - Rd) ** 2 + (tests * Q + g_ih * I) ** 2
        return [
            -infections,
            infections - (tests + g_ir + g_ih) * I,
            tests * I - (g_ir + g_ih) * Id,
            g_ir * I - serology * R,
            g_ir * Id + serology * R + g_hr * H + g_ur * in_bed,
            g_ih * (I + Id) - (g_hr + g_hu) * H,
            g_hu * H - g_ur * in_bed - deaths,
            math.exp(-p["alpha"] * t) * (cost + (serology * Q) ** 2),
        ]

    x = integrate(rates, [1 - p["I0"], p["I0"], 0, 0, 0, 0, 0, 0], table, ["delta", "lambda1", "lambda2"])
    return x[-1, -1], x[6].max() / cap - 1


def siduhr_age(p, table):
    groups = ["children", "adults", "seniors"]
    contacts = np.array([[p[f"C[{row},{column}]"] for column in groups] for row in groups])
    share, risk = (np.array([p[f"{name}[{group}]"] for group in groups]) for name in ("population", "risk"))
    share = share / share.sum()
    g_ih, g_hr, g_hu, g_ur = 0.15 * 0.17 / 11, 0.818 / 17.15, 0.182 / 2, 0.8 / 10.23
    leaving, admission = (0.15 * 0.83 + 0.85) / 7.5 + g_ih, g_ih * risk / (share @ risk)

    def rates(x, delta, t):
        S, I, R, Rd, H, U = x[:-1].reshape(6, 3)
        infections = (1 - delta) * p["R0"] * leaving / p["contacts"] * S * (contacts @ (I / share))
        in_bed = U * min(1, p["U_max"] / max(U.sum(), 1e-300))
        deaths, activity = 0.02 * in_bed + 2 * (U - in_bed), ((1 - delta) * (S + I + R) + Rd) / share
        cost = p["w_sanitary"] * deaths.sum() + share @ ((1 - activity) ** 2 + (admission * I / share) ** 2)
        wards = [admission * I - (g_hr + g_hu) * H, g_hu * H - g_ur * in_bed - deaths]
        return np.r_[
            -infections,
            infections - leaving * I,
            (leaving - admission) * I,
            g_hr * H + g_ur * in_bed,
            *wards,
            cost,
        ]

    start = np.r_[(1 - p["I0"]) * share, p["I0"] * share, np.zeros(13)]
    x = integrate(rates, start, table, [f"delta[{group}]" for group in groups])
    return x[-1, -1], x[15:18].sum(axis=0).max() / p["U_max"] - 1


def _social_cost(p, beta, patients, deaths):
    N, share = p["N"], beta / p["b"]
    return (
        p["k"] * (share - 1 - math.log(share))
        + (3500 * patients + 1750 * patients**2 / N + p["d"] * deaths) / N
    )


def _vaccinated(p, S):
    return p.get("o", 0) * p["N"] * (S > 0)


def seihrd(p, table):
    def rates(x, u, t):
        (S, E, I, H, _), beta = x, u[0]
        infections = beta * max(S, 0) * I / p["N"]
        cost = _social_cost(p, beta, H, 0.000195 * I + 0.013 * H)
        return [
            -infections - _vaccinated(p, S),
            infections - 0.192 * E,
            0.192 * E - 0.217195 * I,
            0.008 * I - 0.113 * H,
            cost,
        ]

    start = np.array([7497705, 7044, 6221, 338, 0]) * p["N"] / 7.6e6
    x = integrate(rates, start, table, ["beta"])
    return x[-1, -1], x[1:4, -1].sum() * math.e - 1


def sir_stochastic(p, table):
    def rates(x, u, t):
        infections = u[0] * max(x[0], 0) * x[1] / p["N"]
        cost = _social_cost(p, u[0], 0.071 * x[1], 0.0051 * 0.217 * x[1])
        return [-infections - _vaccinated(p, x[0]), infections - 0.217 * x[1], cost]

    x = integrate(rates, [p["N"] - p["I0"], p["I0"], 0], table, ["beta"])
    return x[-1, -1], x[1, -1] * math.e - 1


def seair(p, table):
    H, mild, eps, sigma, g_m, g_s = p["H"], p["p"], 1 / 4.2, 1, 1 / 17, 1 / 20
    low, I0 = g_s * 0.15 / 0.85, 0.01 * H
    beta = p["R0"] / (67e6 - I0) / (1 / sigma + mild / g_m + (1 - mild) * 0.2 / (g_s + low))

    def rates(x, u, t):
        S, Em, Es, Am, As, Im, Is, Rm, Rs, _ = x
        unserved = max(1 - H / Is, 0)
        mu, alpha = 1e-5 * unserved, low * (1 + unserved)
        infections = (1 - u[0]) * beta * (Am + As + Im + 0.2 * Is) * S
        return [
            -infections - mu * S,
            mild * (infections + 2) - (eps + mu) * Em,
            (1 - mild) * (infections + 2) - (eps + mu) * Es,
            eps * Em - (sigma + mu) * Am,
            eps * Es - (sigma + mu) * As,
            sigma * Am - (g_m + mu) * Im,
            sigma * As - (g_s + mu + alpha) * Is,
            g_m * Im - mu * Rm,
            g_s * Is - mu * Rs,
            alpha * Is + mu * sum(x[:-1]) + p["B"] * u[0] ** 2,
        ]

    return integrate(rates, [67e6 - I0, 0, 0, 0, 0, mild * I0, (1 - mild) * I0, 0, 0, 0], table, ["c"])[
        -1, -1
    ], 0.0


def sir_immunity(p, table):
    def rates(x, u, t):
        return [-u[0] * p["beta"] * x[0] * x[1], (u[0] * p["beta"] * x[0] - p["nu"]) * x[1]]

    S, I = integrate(rates, [1 - p["I0"], p["I0"]], table, ["u"])[:, -1]
    R0 = p["beta"] / p["nu"]
    return -lambertw(-R0 * S * math.exp(-R0 * (S + I))).real / R0, 0.0


def score(name, parameters, table):
    models = {"siduhr": siduhr, "siduhr-age": siduhr_age, "seihrd": seihrd, "seihrd-vaccine": seihrd}
    models |= {"sir-stochastic": sir_stochastic, "seair": seair, "sir-immunity": sir_immunity}
    return models[name](parameters, table)
