"""How often the 95% intervals of `ocp.fit` hold the truth, on outbreaks that SciPy simulates.

An SEIR model among 100,000 people is seen through 100 daily counts of cases with negative binomial noise.
Each data set has a truth of its own, and every fit starts from the same poor guess.
"""

import argparse
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import solve_ivp

import ocp

DAYS, PEOPLE = np.arange(101), 100_000


@dataclass
class Tally:
    """The data sets that were `fitted`, and by name those whose interval held the truth."""

    fitted: int = 0
    profile: Counter = field(default_factory=Counter)
    posterior: Counter = field(default_factory=Counter)


def outbreak(random: np.random.Generator) -> tuple[dict[str, float], np.ndarray]:
    ranges = {"R0": (1.8, 3), "I0": (5, 50), "reported": (0.05, 0.4), "cases.dispersion": (5, 30)}
    truth = {name: random.uniform(*ends) for name, ends in ranges.items()}
    R0, I0, reported, k = truth.values()

    def rates(_: float, y: np.ndarray) -> list[float]:
        S, E, I, _ = y
        infections = R0 / 5 * S * I / PEOPLE
        return [-infections, infections - E / 3, E / 3 - I / 5, reported * E / 3]

    run = solve_ivp(rates, (0, DAYS[-1]), [PEOPLE - I0, 0, I0, 0], "DOP853", DAYS, rtol=1e-9, atol=1e-9)
    return truth, random.negative_binomial(k, k / (k + np.diff(run.y[3])))


def problem(cases: np.ndarray) -> ocp.Problem:
    data = {"times": DAYS[1:], "values": cases}
    return ocp.Problem(
        parameters={"R0": 6, "I0": 1, "reported": 0.9},
        uncertain={
            "R0": {"min": 0.5, "max": 10},
            "I0": {"min": 0.1, "max": 1000, "log": True},
            "reported": {"min": 0, "max": 1},
        },
        states={"S": f"{PEOPLE} - I0", "E": 0, "I": "I0"},
        flows={"S -> E": f"R0 / 5 * S * I / {PEOPLE}", "E -> I": "E / 3", "I ->": "I / 5"},
        observations={"cases": {"count": "reported * E / 3", "noise": "negative_binomial", "data": data}},
        time={"end": DAYS[-1]},
    )


def study(sets: int, draws: int, seed: int) -> Tally:
    """A fit that is not `fitted` counts as a miss."""
    tally, random = Tally(), np.random.default_rng(seed)
    for number in range(sets):
        truth, cases = outbreak(random)
        fit = ocp.fit(problem(cases), draws=draws, seed=number)
        if fit.status != "fitted":
            print(f"Data set {number}: {fit.message}")
            continue
        tally.fitted += 1
        for name, value in truth.items():
            low, high = fit.estimates[name]["low"], fit.estimates[name]["high"]
            tally.profile[name] += (low is None or low <= value) and (high is None or value <= high)
            if draws:
                tally.posterior[name] += fit.posterior[name]["q025"] <= value <= fit.posterior[name]["q975"]
    return tally


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/coverage", description=__doc__)
    parser.add_argument("--sets", type=int, default=200, help="200 by default")
    parser.add_argument("--draws", type=int, default=200, help="200 by default; 0 skips the posterior")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if arguments.sets < 1 or arguments.draws < 0 or arguments.seed < 0:
        parser.error("expected --sets above 0, and no negative number")
    found = study(arguments.sets, arguments.draws, arguments.seed)
    print(f"{found.fitted} of {arguments.sets} data sets were fitted.\n")
    print(
        "| Interval | " + " | ".join(found.profile) + " | All |\n" + "|---" * (len(found.profile) + 2) + "|"
    )
    for kind, counts in {"Profile": found.profile, "Posterior": found.posterior}.items():
        if counts:
            shares = np.array(list(counts.values())) / arguments.sets
            print(f"| {kind} | " + " | ".join(f"{share:.1%}" for share in [*shares, shares.mean()]) + " |")
