"""Reading [uncertain]: a prior for each parameter that is not known."""

import math
from collections.abc import Mapping
from typing import Any

from ocp.errors import InputError, at, did_you_mean
from ocp.problem.definition import Bounds, Node, Series
from ocp.problem.evidence import Family, Prior, Unknown
from ocp.problem.language.expression import names_in
from ocp.problem.reading.document import check_keys, describe
from ocp.problem.reading.scope import Kind, Scope

NUMBER_KEYS = ("min", "max", "mean", "sd", "median", "log_sd")
_NEEDS = {
    Family.UNIFORM: ("min", "max"),
    Family.LOG_UNIFORM: ("min", "max"),
    Family.NORMAL: ("mean", "sd"),
    Family.LOGNORMAL: ("median", "log_sd"),
    Family.GAMMA: ("mean", "sd"),
    Family.BETA: ("mean", "sd"),
}
_SUPPORT = {Family.LOGNORMAL: (0, math.inf), Family.GAMMA: (0, math.inf), Family.BETA: (0, 1)}
_FORMS = "Write { min, max }, { mean, sd } or { median, log_sd }."

Parameters = Mapping[str, Node | Bounds | Series]


def is_noise_key(key: str) -> bool:
    return key.endswith((".sd", ".dispersion"))


def read_priors(table: dict[str, Any], scope: Scope, parameters: Parameters) -> dict[str, Prior]:
    doubtful = set(table)
    for name, entry in parameters.items():  # each comes after those that it uses
        if not isinstance(entry, Bounds | Series) and not doubtful.isdisjoint(names_in(entry)):
            doubtful.add(name)

    def number(value: Any) -> float:
        if isinstance(value, float) and math.isinf(value):
            return value
        node = scope.read_up_to(value, Kind.FIXED, "A prior may use only fixed parameters.")
        for name in doubtful.intersection(names_in(node)):
            raise InputError(f"'{name}' is uncertain itself. A prior may use only fixed parameters.")
        return scope.value(node)

    priors = {}
    for name, entry in table.items():
        with at(f"uncertain.{name}"):
            if not is_noise_key(name):
                _check_target(name, scope, parameters)
            if not isinstance(entry, dict):
                raise InputError(f"found {describe(entry)}. {_FORMS}")
            check_keys(entry, (*NUMBER_KEYS, "log", "distribution"))
            numbers = {}
            for key in filter(entry.__contains__, NUMBER_KEYS):
                with at(key):
                    numbers[key] = number(entry[key])
            priors[name] = _prior(_family(entry), numbers)
    return priors


def unknowns_of(priors: dict[str, Prior], scope: Scope, parameters: Parameters) -> dict[str, Unknown]:
    unknowns = {}
    for name, prior in priors.items():
        if isinstance(series := parameters.get(name), Series):
            for row, (time, value) in enumerate(zip(series.times, series.values, strict=True)):
                unknowns[f"{name}[t={time:.12g}]"] = Unknown(prior, value, name, row)
        elif name in parameters:
            unknowns[name] = Unknown(prior, scope.values[name], name)
    return unknowns


def _check_target(name: str, scope: Scope, parameters: Parameters) -> None:
    section = scope.sections.get(name)
    if section == "states":
        raise InputError(
            f"'{name}' is a state. Write its initial value as a parameter, and make that uncertain."
        )
    if section is None:
        raise InputError(f"'{name}' is not in [parameters]. {did_you_mean(name, parameters)}")
    if section != "parameters":
        raise InputError(f"'{name}' is in [{section}]. Write it with a parameter, and make that uncertain.")
    if scope.kinds[name] == Kind.CHOSEN:
        raise InputError(
            f"the optimiser chooses '{name}', so it cannot be uncertain. "
            "Give it a number under [parameters], as the best guess."
        )
    if scope.kinds[name] == Kind.SIGNAL and not isinstance(parameters[name], Series):
        raise InputError(
            f"'{name}' is an expression of time. Make the parameters in it uncertain, "
            "or write it as a series."
        )


def _family(entry: dict[str, Any]) -> Family:
    logarithmic = entry.get("log", False)
    if not isinstance(logarithmic, bool):
        raise InputError(f"log is {describe(logarithmic)}. Expected true or false.")
    if "distribution" in entry:
        if entry["distribution"] not in list(_NEEDS):
            advice = did_you_mean(str(entry["distribution"]), map(str, _NEEDS))
            raise InputError(f"distribution is {describe(entry['distribution'])}. {advice}")
        family = Family(entry["distribution"])
    elif "median" in entry or "log_sd" in entry:
        family = Family.LOGNORMAL
    else:
        family = Family.NORMAL if "mean" in entry or "sd" in entry else Family.UNIFORM
    if logarithmic and family not in (Family.UNIFORM, Family.LOG_UNIFORM):
        raise InputError("log = true goes with min and max alone. A lognormal prior is { median, log_sd }.")
    return Family.LOG_UNIFORM if logarithmic else family


def _prior(family: Family, numbers: dict[str, float]) -> Prior:
    needs = _NEEDS[family]
    for key in numbers.keys() - {*needs, "min", "max"}:
        raise InputError(f"a {family} prior takes {' and '.join(needs)}, and no {key}. {_FORMS}")
    for key in needs:
        if not math.isfinite(numbers.get(key, math.nan)):
            raise InputError(f"a {family} prior needs a finite {key}. {_FORMS}")
    positive = ["sd", "log_sd", "median"]
    positive += {Family.LOG_UNIFORM: ["min"], Family.GAMMA: ["mean"], Family.BETA: ["mean"]}.get(family, [])
    for key in positive:
        if numbers.get(key, 1) <= 0:
            raise InputError(f"{key} is {numbers[key]:g}. A {family} prior needs one above 0.")
    least, most = _SUPPORT.get(family, (-math.inf, math.inf))
    lower, upper = max(numbers.get("min", least), least), min(numbers.get("max", most), most)
    if lower >= upper:
        raise InputError(
            f"min ({lower:g}) is not below max ({upper:g}). Correct them, or take a parameter that is known "
            "out of [uncertain]."
        )
    if family is Family.LOGNORMAL:
        return Prior(family, lower, upper, math.log(numbers["median"]), numbers["log_sd"])
    mean, sd = numbers.get("mean", math.nan), numbers.get("sd", math.nan)
    if family is Family.BETA and sd**2 >= mean * (1 - mean):
        raise InputError(
            f"no beta distribution has the mean {mean:g} and the sd {sd:g}. "
            "Expected a mean between 0 and 1, and an sd below sqrt(mean * (1 - mean))."
        )
    return Prior(family, lower, upper, mean, sd)
