"""A problem as a fit sees it: the unknowns are left open, and the observations are all that it puts out."""

from collections.abc import Mapping
from dataclasses import replace

from ocp.model.model import Model
from ocp.model.symbolic.functions import Array
from ocp.problem.definition import Bounds, Call, Definition, Name, Node, Number, Observation, Series
from ocp.problem.evidence import Unknown
from ocp.problem.language.expression import names_behind

# No user's name has a space.
READING, SPREAD, _GUESS, _END = " reading", " spread", " guess", "the end"


class ObservedModel:
    """Its models have the unknowns as their optimised parameters, so that all share one build."""

    def __init__(
        self,
        definition: Definition,
        unknowns: Mapping[str, Unknown],
        observations: Mapping[str, Observation],
        decided: Array,
    ) -> None:
        """`decided` has the values of the parameters that the problem leaves to the optimiser."""
        self.names = list(unknowns)
        numbers = definition.numbers | dict(zip(definition.chosen, map(float, decided), strict=True))
        series, signals = _opened_series(definition.series, unknowns)
        values: dict[str, Node] = {}
        counts: dict[str, Node] = {}
        for name, each in observations.items():
            if each.counted:
                counts[name + READING] = Call("integral", (each.expression,))
            else:
                values[name + READING] = each.expression
            estimated = f"{name}.{each.noise.spread}"
            values[name + SPREAD] = each.spread or (Name(estimated) if estimated in unknowns else Number(1.0))
        rates = [*(flow.rate for flow in definition.flows), *definition.derivatives.values()]
        needed = set(names_behind([*rates, *values.values(), *counts.values()], definition.named))
        ranges = Model(definition).controls
        sides = zip(definition.optimised_controls, ranges.lower.tolist(), ranges.upper.tolist(), strict=True)
        bounds = {name: Bounds(Number(lower), Number(upper)) for name, lower, upper in sides}
        self._definition = replace(
            definition,
            numbers={name: value for name, value in numbers.items() if name not in unknowns},
            chosen={name: Bounds(Name(name + _GUESS), Name(name + _GUESS)) for name in unknowns},
            derived={name: node for name, node in definition.derived.items() if name not in unknowns},
            series=series,
            signals=signals | definition.signals,
            controls=definition.controls | bounds,
            outputs={name: node for name, node in definition.outputs.items() if name in needed} | values,
            totals=counts,
            costs={},
            constraints={},
            end=Name(_END),
            strategies={},
        )

    def model(self, values: Array, end: float) -> Model:
        """The model whose sizes and tolerances are those at these values of the unknowns."""
        numbers = {name + _GUESS: float(value) for name, value in zip(self.names, values, strict=False)}
        return Model(replace(self._definition, numbers=self._definition.numbers | numbers | {_END: end}))


def _opened_series(
    series: Mapping[str, Series], unknowns: Mapping[str, Unknown]
) -> tuple[dict[str, Series], dict[str, Node]]:
    """An uncertain series is the sum of its values, each times a series that is 1 in that row alone."""
    known = dict(series)
    terms: dict[str, list[Node]] = {}
    for name, unknown in unknowns.items():
        if unknown.parameter is not None and unknown.row is not None:
            whole = series[unknown.parameter]
            times = whole.times[max(unknown.row - 1, 0) : unknown.row + 2]
            ones = tuple(float(time == whole.times[unknown.row]) for time in times)
            known[f"{name} share"] = Series(times, ones, whole.steps)
            known.pop(unknown.parameter, None)
            terms.setdefault(unknown.parameter, []).append(Call("*", (Name(name), Name(f"{name} share"))))
    return known, {name: Call("+", (Number(0.0), *parts)) for name, parts in terms.items()}
