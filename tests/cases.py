"""Problems from the literature with known answers, as plain statements."""

import numpy as np

import ocp


def sir(**changes):
    return ocp.Problem(
        **{
            "states": {"S": 0.99, "I": 0.01, "R": 0},
            "controls": {"u": {"min": 0, "max": 0.5}},
            "flows": {"S -> I": "0.5 * (1 - u) * S * I", "I -> R": "0.25 * I"},
            "time": {"end": 100},
        }
        | changes
    )


def budget():
    """EpiPolicies' lockdown with a budget: bang-bang."""
    return sir(minimize={"infected": "0.99 - final(S)"}, constraints={"budget": "integral(u) <= 10"})


def flatten():
    return sir(minimize={"effort": "integral(u)"}, constraints={"cap": "I <= 0.1"})


def tuberculosis():
    """Two strains; Betts, Practical Methods for Optimal Control."""
    return ocp.Problem(
        parameters={"N": 30000, "m": 0.0143},
        states={"S": 19000, "Tr": 250, "L1": 9000, "I1": 1000, "L2": 500, "I2": 250},
        controls={"u1": {"min": 0.05, "max": 0.95}, "u2": {"min": 0.05, "max": 0.95}},
        outputs={"f1": "13 * I1 / N", "f2": "0.029 * I2 / N"},
        derivatives={
            "S": "m * N - (f1 + f2 + m) * S",
            "Tr": "2 * u1 * L1 + (1 - 0.5 * (1 - u2)) * I1 - (f1 + f2 + m) * Tr",
            "L1": "f1 * (S + Tr) + 0.4 * (1 - u2) * I1 - (m + 0.5 + 2 * u1 + f2) * L1",
            "I1": "0.5 * L1 - (m + 1) * I1",
            "L2": "0.1 * (1 - u2) * I1 + f2 * (S + L1 + Tr) - (m + 1) * L2",
            "I2": "L2 - m * I2",
        },
        minimize={"cost": "integral(L2 + I2 + 25 * u1^2 + 250 * u2^2)"},
        time={"end": 5},
    )


def bryson_denham():
    return ocp.Problem(
        states={"x": 0, "v": 1},
        controls={"u": {}},
        derivatives={"x": "v", "v": "u"},
        minimize={"energy": "integral(u^2 / 2)"},
        constraints={"wall": "x <= 1/9", "position": "final(x) == 0", "speed": "final(v) == -1"},
        time={"end": 1},
    )


def minimum_time():
    return ocp.Problem(
        states={"x": 0, "v": 0},
        controls={"u": {"min": -1, "max": 1}},
        derivatives={"x": "v", "v": "u"},
        minimize={"time": "final(t)"},
        constraints={"position": "final(x) == 1", "speed": "final(v) == 0"},
        time={"end": {"min": 0}},
    )


def goddard():
    return ocp.Problem(
        states={"r": 1, "v": 0, "m": 1},
        controls={"u": {"min": 0, "max": 1}},
        derivatives={
            "r": "v",
            "v": "(3.5 * u - 310 * v^2 * exp(-500 * (r - 1))) / m - 1 / r^2",
            "m": "-7 * u",
        },
        maximize={"height": "final(r)"},
        constraints={"fuel": "final(m) == 0.6", "rising": "v >= 0", "speed": "v <= 0.1", "ground": "r >= 1"},
        time={"end": {"min": 0.01, "max": 1}},
    )


def rayleigh():
    return ocp.Problem(
        states={"x": -5, "y": -5},
        controls={"u": {}},
        derivatives={"x": "y", "y": "-x + y * (1.4 - 0.14 * y^2) + 4 * u"},
        minimize={"cost": "integral(x^2 + u^2)"},
        constraints={"mixed": "u + x / 6 <= 0"},
        time={"end": 4.5},
    )


KNOWN = {
    budget: 0.5949025,
    flatten: 2.3380631,
    tuberculosis: 5152.07310,
    bryson_denham: 4,
    minimum_time: 2,
    goddard: 1.012576,
    rayleigh: 44.804444,
}

# problem, scenario, changes, strategy, objective: from solvers that share nothing with this package.
REFERENCES = [
    ("siduhr", None, {}, None, 270.343),
    ("siduhr", None, {"R0": 3.0}, None, 246.88),
    ("siduhr", None, {"R0": 3.6}, None, 291.65),
    ("siduhr", None, {"w_sanitary": 5e4}, None, 188.48),
    ("siduhr", None, {"w_sanitary": 2e5}, None, 343.10),
    ("siduhr", None, {"alpha": 1 / 500}, None, 187.92),
    ("siduhr", None, {"alpha": 1 / 250}, None, 123.00),
    ("siduhr", None, {"alpha": 1 / 100}, None, 55.756),
    ("siduhr", None, {"I0": 0.001}, None, 269.86),
    ("siduhr", None, {"I0": 0.025}, None, 272.19),
    ("siduhr", None, {"lambda1": 0.01}, None, 248.23),
    ("siduhr", None, {"lambda1": 0.05}, None, 180.57),
    ("siduhr", None, {"lambda1": 0.1}, None, 125.27),
    ("siduhr", "raise-the-line", {}, None, 239.36),
    ("siduhr", "testing", {}, None, 56.186),
    ("siduhr", "testing-only", {}, None, 65.134),
    ("siduhr", "serology", {}, None, 200.31),
    ("siduhr", "all-levers", {}, None, 55.820),
    ("siduhr", "penalty", {}, None, 270.343),
    ("seihrd", None, {}, "suppression", 19435.97),
    ("seihrd", None, {}, "mitigation", 30211.7),
    ("seihrd", None, {"k": 50}, "suppression", 9782.4),
    ("seihrd", None, {"k": 250}, "suppression", 48395.6),
    ("seihrd", None, {"N": 1e6}, "suppression", 15784.3),
    ("seihrd", None, {"N": 328.2e6}, "suppression", 26201.5),
    ("seihrd", None, {"N": 7.8e9}, "suppression", 31886.3),
    ("seihrd", "penalty", {}, "suppression", 15779.5),
    ("seihrd-vaccine", None, {}, None, 7953.1),
    ("seihrd-vaccine", "us", {}, None, 7524),
    ("seihrd-vaccine", None, {"o": 1 / 500}, "delay-mitigation", 12649.6),
    ("seihrd-vaccine", None, {"o": 1 / 500}, "suppression", 17891.1),
    ("seair", None, {}, None, 24145),
    ("seair", None, {"B": 500}, None, 109585),
    ("seair", None, {"B": 800}, None, 171900),
    ("seair", None, {"B": 500, "H": 500}, None, 115789),
    ("seair", None, {"B": 500, "H": 6000}, None, 109152),
    ("seair", None, {"B": 500, "H": 20000}, None, 110807),
    ("seair", None, {"B": 1e4}, "mitigation", 1572300),
    ("seair", None, {"B": 1e4}, "suppression", 1919800),
    ("seair", "as-printed", {}, None, 1664790),
    ("seair", "50-weeks", {}, None, 13229),
    ("sir-immunity", None, {"days": 100, "alpha": 0}, None, 0.2821800),
    ("sir-immunity", None, {}, None, 0.2587507),
    ("sir-immunity", None, {"days": 200}, None, 0.3428087),
    ("sir-immunity", None, {"days": 200, "alpha": 0.6}, None, 0.2833186),
    ("sir-immunity", None, {"days": 300, "alpha": 0.8}, None, 0.1341519),
    ("sir-immunity", "minimal-time", {}, None, 158.178),
    ("sir-immunity", "minimal-time", {"alpha": 0}, None, 137.950),
    ("sir-immunity", "minimal-time", {"epsilon": 0.05}, None, 115.222),
    ("sir-immunity", "minimal-time", {"epsilon": 0.05, "alpha": 0}, None, 104.846),
]


def regions(count):
    """Regions on a ring share a daily supply of vaccine."""
    weights = {0: 0.9, 1: 0.04, -1: 0.04, 7: 0.01, -7: 0.01}
    mixing = sum(weight * np.roll(np.eye(count), shift, axis=1) for shift, weight in weights.items())
    return ocp.Problem(
        groups={"region": [f"r{number}" for number in range(count)]},
        parameters={
            "k[region]": "index(region)",
            "size": "exp(sin(1.7 * k))",
            "P": "size / sum(size)",
            "R": "1.5 + 0.4 * sin(2.3 * k + 1)",
            "seed": "1e-3 * exp(1.5 * sin(0.9 * k + 2))",
            "M[region, region]": mixing,
        },
        states={"S[region]": "0.9 * P", "E[region]": "seed * P", "I[region]": "seed * P"},
        controls={"v[region]": {"min": 0, "max": 0.02}},
        outputs={"infections": "R * 0.2 * S * (M @ (I / P))"},
        flows={"S -> E": "infections", "E -> I": "0.25 * E", "I ->": "0.2 * I", "S ->": "v * S"},
        minimize={"cases": "integral(sum(infections))"},
        constraints={"supply": "sum(v * S) <= 0.003"},
        time={"end": 91},
    )
