"""Reading [observations] and [past], and with [uncertain] all that a fit needs."""

import math
from typing import Any

from ocp.errors import InputError, at, did_you_mean
from ocp.problem.definition import Evidence, Node, Observation
from ocp.problem.evidence import Data, Noise, least_spacing
from ocp.problem.reading.data import calendar_of
from ocp.problem.reading.document import Document, check_keys, describe
from ocp.problem.reading.scope import Kind, Scope
from ocp.problem.reading.uncertain import Parameters, is_noise_key, read_priors, unknowns_of
from ocp.tables.calendar import TimeUnit

_KEYS = ("value", "count", "period", "data", "noise", "sd", "dispersion", "weekday")


def read_evidence(document: Document, scope: Scope, parameters: Parameters) -> Evidence:
    """`document` has its groups written out and its data inline."""
    priors = read_priors(document.get("uncertain", {}), scope, parameters)
    observations, unit = {}, calendar_of(document).unit
    for name, entry in document.get("observations", {}).items():
        with at(f"observations.{name}"):
            observations[name] = _observation(entry, scope, unit or TimeUnit.DAY)
    estimated = [
        f"{name}.{each.noise.spread}"
        for name, each in observations.items()
        if each.noise.spread and each.spread is None
    ]
    noise_priors = {name: prior for name, prior in priors.items() if is_noise_key(name)}
    for name, prior in noise_priors.items():
        with at(f"uncertain.{name}"):
            if name not in estimated:
                raise InputError(f"no observation leaves this to estimate. {did_you_mean(name, estimated)}")
            if prior.lower < 0:
                raise InputError("it cannot be negative. Add min = 0.")
    controls = document.get("controls", {})
    for name, value in document.get("past", {}).items():
        with at(f"past.{name}"):
            if name not in controls:
                raise InputError(f"'{name}' is not in [controls]. {did_you_mean(name, controls)}")
            scope.read_up_to(value, Kind.SIGNAL, "A past control may use only t and parameters.")
    return Evidence(unknowns_of(priors, scope, parameters), observations, noise_priors)


def _observation(entry: Any, scope: Scope, unit: TimeUnit) -> Observation:
    check_keys(entry, _KEYS)
    if ("value" in entry) == ("count" in entry):
        raise InputError(
            'expected one of value and count: value = "I" for what there is at each time, or '
            'count = "gamma * I" for a rate that is summed over each period.'
        )
    noise = _noise(entry)

    def expression(key: str) -> Node:
        with at(key):
            return scope.read_up_to(
                entry[key], Kind.DYNAMIC, "An observation may use only the present instant."
            )

    spread = expression(noise.spread) if noise.spread and noise.spread in entry else None
    if spread and scope.is_fixed(spread) and scope.value(spread) <= 0:
        raise InputError(
            f"{noise.spread} is {scope.value(spread):g}. Expected a number above 0; left out, "
            "it is estimated."
        )
    written = entry.get("data", {})
    data = Data(**written | {key: tuple(written.get(key, ())) for key in ("times", "values", "lines")})
    counted, period = "count" in entry, _period(entry, data, scope)
    weekday = entry.get("weekday", False)
    if not isinstance(weekday, bool):
        raise InputError(f"weekday is {describe(weekday)}. Expected true or false.")
    if weekday and counted and period * unit.days > 1 + 1e-9:
        raise InputError(f"weekday = true needs daily counts, and these span {period * unit.days:g} days.")
    return Observation(
        expression("count" if counted else "value"), counted, period, noise, spread, weekday, data
    )


def _noise(entry: dict[str, Any]) -> Noise:
    if "noise" not in entry:
        raise InputError(
            'noise is missing. For counts, try noise = "negative_binomial"; '
            f"the choices are {', '.join(Noise)}."
        )
    if entry["noise"] not in list(Noise):
        advice = did_you_mean(str(entry["noise"]), map(str, Noise))
        raise InputError(f"noise is {describe(entry['noise'])}. {advice}")
    noise = Noise(entry["noise"])
    for key in entry.keys() & {"sd", "dispersion"} - {noise.spread}:
        advice = f"Its width is its {noise.spread}." if noise.spread else "Its variance is its mean."
        raise InputError(f"{noise} noise has no {key}. {advice}")
    return noise


def _period(entry: dict[str, Any], data: Data, scope: Scope) -> float:
    if "period" not in entry:
        spacing = data.spacing or least_spacing(data.times)
        if "count" in entry and data.times and not spacing:
            raise InputError("there is one row. Say how long it counted, with period = ...")
        return spacing or 1.0
    with at("period"):
        period = scope.value(scope.read_up_to(entry["period"], Kind.FIXED, "Expected a length of time."))
        if not 0 < period < math.inf:
            raise InputError(f"found {period:g}. Expected a length of time above 0.")
    return period
