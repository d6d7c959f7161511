"""The parameter values, between the points of a grid, at which the best strategy changes."""

from dataclasses import dataclass

from ocp.planning.sweep.branches import Continuation
from ocp.planning.sweep.tasks import Found, Solver
from ocp.planning.tuning import PLANNING


@dataclass(frozen=True)
class Switch:
    """A change of the best strategy, between two neighbours on a grid."""

    parameter: str
    value: float | None  # None if it could not be located
    below: str | None  # the best strategy on each side
    above: str | None
    equal_objectives: bool | None  # False where one of the two ceases to be found
    between: list[float]  # the neighbours' values of the parameter
    others: dict[str, float]  # the other varied parameters


@dataclass(frozen=True)
class Location:
    """The fields of a Switch that take solves to find."""

    value: float | None = None
    equal_objectives: bool | None = None

    @classmethod
    def of_lost_task(cls, message: str) -> "Location":
        return cls()


def find_switches(search: Continuation) -> list[Switch]:
    """Along the first varied parameter in which the best strategy changes, at each value of the others."""
    points = search.points
    if not points.is_grid or len(search.branches) < 2:
        return []
    best = [found.strategy if found else None for found in map(search.best, range(len(points)))]
    for name, pairs in zip(points.names, points.pairs, strict=True):
        changes = [(low, high) for low, high in pairs if best[low] and best[high] and best[low] != best[high]]
        calls = [
            (
                name,
                [points[point] for point in pair],
                {best[end]: [search.at(point)[best[end]] for point in pair] for end in pair},
            )
            for pair in changes
        ]
        located = search.dispatcher.run("Locating the changes of strategy", locate, calls, Location)
        if located:
            return [
                Switch(
                    parameter=name,
                    value=found.value,
                    below=best[low],
                    above=best[high],
                    equal_objectives=found.equal_objectives,
                    between=[points[low][name], points[high][name]],
                    others={key: value for key, value in points[low].items() if key != name},
                )
                for (low, high), found in zip(changes, located, strict=True)
            ]
    return []


class _NeitherError(Exception):
    """Neither strategy has an optimum at some value in between."""


def locate(
    solver: Solver, name: str, ends: list[dict[str, float]], known: dict[str, list[Found]]
) -> Location:
    """Where two strategies cost the same, by Brent's method.

    `known` has each strategy's results at the two ends; the first is the best at the first end.
    """
    from scipy.optimize import brentq

    low, high = (end[name] for end in ends)
    seen = {strategy: dict(zip((low, high), found, strict=True)) for strategy, found in known.items()}

    def optimum(strategy: str, value: float) -> Found:
        results = seen[strategy]
        if value not in results:
            nearest = min((at for at in results if results[at].is_optimal), key=lambda at: abs(at - value))
            results[value] = solver.at(ends[0] | {name: value}, strategy, results[nearest])
        return results[value]

    def gap(value: float) -> float:
        """Negative where the first strategy is better; -1 or 1 where only one exists."""
        first, second = (optimum(strategy, value) for strategy in seen)
        if first.is_optimal and second.is_optimal:
            size = abs(first.optimum) + abs(second.optimum) or 1
            return float(solver.sign * (first.optimum - second.optimum) / size)
        if not (first.is_optimal or second.is_optimal):
            raise _NeitherError
        return -1.0 if first.is_optimal else 1.0

    def both_exist(value: float) -> bool:
        return all(optimum(strategy, value).is_optimal for strategy in seen)

    def bracket(value: float) -> tuple[float, float]:
        """The value, and the nearest one tried at which the other strategy is better."""
        tried = next(iter(seen.values()))
        across = (at for at in list(tried) if gap(at) * gap(value) <= 0)
        return value, min(across, key=lambda at: abs(at - value))

    try:
        close = bracket(brentq(gap, low, high, xtol=PLANNING.vanishing_tolerance * (high - low), disp=False))
        if crossing := all(map(both_exist, close)):
            value = brentq(gap, *close, xtol=PLANNING.crossing_tolerance * (high - low), disp=False)
        else:
            value = sum(close) / 2
    except _NeitherError:
        return Location()
    return Location(float(value), equal_objectives=crossing)
