"""Problems to fit: published fits to real outbreaks, and small models with closed forms."""

import csv
import tomllib
from datetime import date, datetime
from pathlib import Path

import pytest

import ocp

DATA = Path(__file__).parents[1] / ".." / "shared" / "data" / "outbreaks"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the outbreaks' files are not distributed here")


def school(noise="negative_binomial", observed=None, **sections):
    keys = tomllib.loads(ocp.load("flu-school").to_toml())
    keys["observations"]["in_bed"] |= {"noise": noise, **(observed or {})}
    for section, entries in sections.items():
        keys[section] = keys[section] | entries
    return ocp.Problem(**keys)


def bombay(**uncertain):
    """Earn, Park and Bolker (2024)."""
    return ocp.Problem(
        parameters={"beta": 9.2e-5, "S0": 49_000, "I0": 0.94, "gamma": 4.11},
        uncertain={
            "beta": {"min": 1e-6, "max": 1e-2, "log": True},
            "S0": {"min": 1e3, "max": 1e6},
            "I0": {"min": 1e-3, "max": 100},
            **uncertain,
        },
        states={"S": "S0", "I": "I0"},
        flows={"S -> I": "beta * S * I", "I ->": "gamma * I"},
        observations={
            "deaths": {
                "count": "gamma * I",
                "data": {"file": DATA / "bombay_1906.csv", "column": "mort"},
                "noise": "negative_binomial",
            }
        },
        time={"end": 30},
    )


def guinea():
    """Althaus (2014)."""
    with (DATA / "ebola_west_africa_2014.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["Guinea_Cases"] and row["Guinea_Death"]]
    times = [datetime.strptime(row["Date"], "%d %b %Y").date() for row in rows]

    def total(state, column):
        data = {"times": times, "values": [int(row[column]) for row in rows]}
        return {"value": state, "data": data, "noise": "poisson"}

    return ocp.Problem(
        parameters={"R0": 1.5, "k": 0.0023, "f": 0.74},
        uncertain={"R0": {"min": 0.1, "max": 10}, "k": {"min": 0, "max": 0.1}, "f": {"min": 0, "max": 1}},
        states={"S": 999_999, "E": 0, "I": 1, "R": 0, "D": 0, "C": 1},
        flows={
            "S -> E": "R0 / 5.61 * exp(-k * t) * S * I / (S + E + I + R)",
            "E -> I": "E / 5.3",
            "I -> R": "(1 - f) * I / 5.61",
            "I -> D": "f * I / 5.61",
        },
        derivatives={"C": "E / 5.3"},
        observations={"cases": total("C", "Guinea_Cases"), "deaths": total("D", "Guinea_Death")},
        time={"start": date(2013, 12, 2), "end": 300},
    )


def arrivals(counts, rate="rate", observed=None, **sections):
    """People arrive at a rate, and are counted each day."""
    data = {"times": list(range(1, len(counts) + 1)), "values": list(counts)}
    keys = {
        "parameters": {"rate": 1.0},
        "uncertain": {"rate": {"min": 0, "max": 1000}},
        "states": {"X": 0},
        "flows": {"-> X": rate},
        "observations": {"new": {"count": rate, "data": data, "noise": "poisson", **(observed or {})}},
        "time": {"end": len(counts)},
    }
    return ocp.Problem(**keys | sections)
