"""The benchmark's problems, as a user gives them to epi-ocp. Those built here have made-up numbers."""

from pathlib import Path

import numpy as np
from regions import DAYS, MOST_RATE, SUPPLY, mixing

import ocp

SMALL = Path(__file__).with_name("small")


def regions(count: int) -> ocp.Problem:
    return ocp.Problem(
        title=f"Vaccine allocation across {count} regions",
        groups={"region": [f"r{index}" for index in range(count)]},
        parameters={
            "k[region]": "index(region)",
            "size": "exp(sin(1.7 * k))",
            "P": "size / sum(size)",
            "R_local": "1.5 + 0.4 * sin(2.3 * k + 1)",
            "seed": "1e-3 * exp(1.5 * sin(0.9 * k + 2))",
            "M[region, region]": mixing(count),
        },
        states={"S[region]": "0.9 * P", "E[region]": "seed * P", "I[region]": "seed * P"},
        controls={"v[region]": {"min": 0, "max": MOST_RATE}},
        outputs={"infections": "R_local * 0.2 * S * (M @ (I / P))"},
        flows={"S -> E": "infections", "E -> I": "0.25 * E", "I ->": "0.2 * I", "S ->": "v * S"},
        minimize={"cases": "integral(sum(infections))"},
        constraints={"supply": f"sum(v * S) <= {SUPPLY}"},
        time={"end": DAYS},
    )


def made_up_country() -> tuple[np.ndarray, np.ndarray]:
    """The population's shares and daily contacts, in 15 groups of five years and one of 75 and over."""
    age = 2.5 + 5 * np.arange(16)
    shares = 1 / (1 + np.exp((age - 80) / 7))
    shares[-1] *= 2.5  # the last group is open-ended
    shares /= shares.sum()
    gap = np.abs(age[:, None] - age)
    pupil, worker = np.exp(-(((age - 12) / 8) ** 2)), np.exp(-(((age - 41) / 21) ** 4))
    # Symmetric, so that one group's contacts with another are as many as the other's with it.
    affinity = (
        2.5  # anyone
        + 16 * np.exp(-((gap / 7) ** 2))  # partners, siblings and friends
        + 6 * np.exp(-(((gap - 30) / 7) ** 2))  # parents and children
        + 110 * np.outer(pupil, pupil) * np.exp(-((gap / 4) ** 2))
        + 15 * np.outer(worker, worker)
    )
    return shares, affinity * shares


def ages() -> ocp.Problem:
    """Sixteen age groups, three lockdown levels and one ICU cap: 64 states. The rates are `siduhr`'s."""
    labels = [*(f"{age}-{age + 4}" for age in range(0, 75, 5)), "75+"]
    shares, contacts = made_up_country()
    return ocp.Problem(
        title="Sixteen age groups under one ICU cap",
        groups={"age": labels, "band": {"young": labels[:4], "working": labels[4:13], "old": labels[13:]}},
        parameters={
            "P[age]": shares,
            "C[age, age]": contacts,
            "contacts": float(np.linalg.eigvals(contacts).real.max()),
            "risk": "exp(0.25 * index(age))",
            "severity": "risk / sum(P * risk)",
            "R0": 3.3,
            "I0": 0.005,
            "U_max": 2e-4,
            "g_ir": "(0.15 * 0.83 + 0.85) / 7.5",
            "g_ih": "0.15 * 0.17 / 11",
            "g_hr": "0.818 / 17.15",
            "g_hu": "0.182 / 2",
            "g_ur": "0.8 / 10.23",
            "g_ud": 0.02,
            "b": "R0 * (g_ir + g_ih) / contacts",
        },
        states={"S[age]": "(1 - I0) * P", "I[age]": "I0 * P", "H[age]": 0, "U[age]": 0},
        controls={"delta[band]": {"min": 0, "max": 1}},
        flows={
            "S -> I": "(1 - delta) * b * S * (C @ (I / P))",
            "I -> H": "g_ih * severity * I",
            "I ->": "(g_ir + g_ih * (1 - severity)) * I",
            "H -> U": "g_hu * H",
            "H ->": "g_hr * H",
            "U ->": "(g_ur + g_ud) * U",
        },
        outputs={"icu_load": "sum(U)"},
        minimize={"sanitary": "1e5 * integral(g_ud * icu_load)", "economy": "integral(sum(P * delta^2))"},
        constraints={"icu": "icu_load <= U_max"},
        time={"end": 700},
    )


def season(days: int, rows: int) -> dict[str, np.ndarray] | float:
    """A yearly wave with noise on every row, as data have; without rows, the constant 1."""
    if not rows:
        return 1.0
    times = np.linspace(0, days, rows)
    noise = np.random.default_rng(0).standard_normal(rows)
    return {"times": times, "values": 1 + 0.15 * np.cos(2 * np.pi * times / 365) + 0.03 * noise}


def seven_states(rows: int) -> ocp.Problem:
    return ocp.Problem(
        title="Two years of distancing under a hospital cap",
        parameters={"season": season(730, rows)},
        states={"S": 0.997, "E": 0.001, "A": 0.001, "I": 0.001, "H": 0, "R": 0, "D": 0},
        controls={"u": {"min": 0, "max": 0.8}},
        flows={
            "S -> E": "(1 - u) * 0.45 * season * S * (I + 0.5 * A)",
            "E -> A": "0.1 * E",
            "E -> I": "0.15 * E",
            "A -> R": "0.15 * A",
            "I -> R": "0.145 * I",
            "I -> H": "0.005 * I",
            "H -> R": "0.085 * H",
            "H -> D": "0.015 * H",
        },
        minimize={"deaths": "1e4 * final(D)", "economy": "integral(u^2)"},
        constraints={"beds": "H <= 6e-4"},
        time={"end": 730},
    )


def sir(rows: int) -> ocp.Problem:
    return ocp.Problem(
        title="A year of distancing",
        parameters={"season": season(365, rows)},
        states={"S": 0.999, "I": 0.001, "R": 0},
        controls={"u": {"min": 0, "max": 0.8}},
        flows={"S -> I": "(1 - u) * 0.25 * season * S * I", "I -> R": "0.1 * I"},
        minimize={"illness": "integral(100 * I^2)", "economy": "integral(u^2)"},
        time={"end": 365},
    )
