"""The parameter values, between the points of a grid, at which the best strategy changes."""

from typing import Any

from ocp.search.sweep.branches import Search
from ocp.search.sweep.tasks import Found, Solver, failure, is_optimal

# As shares of the grid's step. Where a strategy ceases to exist, each halving costs a search in vain.
_CROSSING, _VANISHING = 1e-4, 1e-2


def find_switches(search: Search) -> list[dict[str, Any]]:
    """Along the first varied parameter in which the best strategy changes, at each value of the others."""
    points = search.points
    if not points.is_grid or len(search.branches) < 2:
        return []
    best = [(search.best(point) or {}).get("strategy") for point in range(len(points))]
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
        located = search.dispatcher.run("Locating the changes of strategy", locate, calls)
        if located:
            return [
                {
                    "parameter": name,
                    "value": found.get("value"),
                    "below": best[low],
                    "above": best[high],
                    "equal_objectives": found.get("equal_objectives"),
                    "between": [points[low][name], points[high][name]],
                    "others": {key: value for key, value in points[low].items() if key != name},
                }
                for (low, high), found in zip(changes, located, strict=True)
            ]
    return []


class _NeitherError(Exception):
    """Neither strategy has an optimum at some value in between."""


def locate(solver: Solver, name: str, ends: list[dict[str, float]], known: dict[str, list[Found]]) -> Found:
    """`known` has each strategy's results at the two ends; the first is the best at the first end."""
    from scipy.optimize import brentq

    low, high = (end[name] for end in ends)
    seen = {strategy: dict(zip((low, high), found, strict=True)) for strategy, found in known.items()}

    def optimum(strategy: str, value: float) -> Found:
        results = seen[strategy]
        if value not in results:
            nearest = min((at for at in results if is_optimal(results[at])), key=lambda at: abs(at - value))
            results[value] = solver.at(ends[0] | {name: value}, strategy, results[nearest])
        return results[value]

    def gap(value: float) -> float:
        """Negative where the first strategy is better; -1 or 1 where only one exists."""
        first, second = (optimum(strategy, value) for strategy in seen)
        if is_optimal(first) and is_optimal(second):
            size = abs(first["objective"]) + abs(second["objective"]) or 1
            return float(solver.sign * (first["objective"] - second["objective"]) / size)
        if not (is_optimal(first) or is_optimal(second)):
            raise _NeitherError
        return -1.0 if is_optimal(first) else 1.0

    def both_exist(value: float) -> bool:
        return all(is_optimal(optimum(strategy, value)) for strategy in seen)

    def bracket(value: float) -> tuple[float, float]:
        """The value, and the nearest one tried at which the other strategy is better."""
        tried = next(iter(seen.values()))
        across = (at for at in list(tried) if gap(at) * gap(value) <= 0)
        return value, min(across, key=lambda at: abs(at - value))

    try:
        close = bracket(brentq(gap, low, high, xtol=_VANISHING * (high - low), disp=False))
        if crossing := all(map(both_exist, close)):
            value = brentq(gap, *close, xtol=_CROSSING * (high - low), disp=False)
        else:
            value = sum(close) / 2
    except _NeitherError:
        return failure("Neither strategy has an optimum in between.")
    return {"value": float(value), "equal_objectives": crossing}
