"""The best optimum of each strategy at each point.

Every point is first solved by itself, so that no row is worse than a plain solve. Then each branch is
followed from neighbour to neighbour, wherever it promises better. The rounds are fixed by the results alone,
so neither the number of workers nor an interruption changes them.
"""

from itertools import chain

from ocp.search.sweep.dispatcher import Dispatcher
from ocp.search.sweep.points import Points
from ocp.search.sweep.tasks import Found, Solver, is_optimal

Branch = list[Found]  # by point

_NOISE = 3  # objectives within this many tolerances are the same optimum's


class Search:
    def __init__(self, dispatcher: Dispatcher, points: Points, tolerance: float) -> None:
        self.dispatcher, self.points, self.noise = dispatcher, points, _NOISE * tolerance
        self.sign = dispatcher.solver.sign
        self.branches: dict[str | None, Branch] = {}
        self.unnamed: dict[int, Found] = {}  # optima of no declared strategy that beat them all

    def solve_each(self, strategies: list[str | None]) -> None:
        calls = [(self.points[point], name) for point in range(len(self.points)) for name in strategies]
        found = self.dispatcher.run("Solving", Solver.at, calls)
        self.branches = {name: found[first :: len(strategies)] for first, name in enumerate(strategies)}

    def follow(self) -> None:
        """Start from a neighbour's optimum wherever that may be better, until nothing improves."""
        tried: set[tuple[str | None, int, int, float]] = set()
        while True:
            moves = [
                (name, source, target, branch[source]["objective"])
                for name, branch in self.branches.items()
                for pair in chain(*self.points.pairs)
                for source, target in (pair, pair[::-1])
                if self._promising(branch, source, target)
            ]
            if not (moves := [move for move in moves if move not in tried]):
                return
            tried.update(moves)
            calls = [
                (self.points[target], name, self.branches[name][source]) for name, source, target, _ in moves
            ]
            results = self.dispatcher.run("Starting from neighbours", Solver.at, calls)
            for (name, _, target, _), found in zip(moves, results, strict=True):
                if self._beats(found, self.branches[name][target]):
                    self.branches[name][target] = found

    def look_outside(self) -> None:
        """Where a strategy's starts led elsewhere, the best optimum may carry none of the declared names."""
        doubtful = [
            point
            for point in range(len(self.points))
            if any(_unsolved(branch[point]) for branch in self.branches.values())
        ]
        calls = [(self.points[point], None) for point in doubtful]
        for point, found in zip(doubtful, self.dispatcher.run("Other optima", Solver.at, calls), strict=True):
            if all(self._beats(found, branch[point]) for branch in self.branches.values()):
                if found["strategy"] in self.branches:
                    self.branches[found["strategy"]][point] = found
                else:
                    self.unnamed[point] = found

    def at(self, point: int) -> dict[str | None, Found]:
        found = {name: branch[point] for name, branch in self.branches.items()}
        return found | ({None: self.unnamed[point]} if point in self.unnamed else {})

    def best(self, point: int) -> Found | None:
        optima = filter(is_optimal, self.at(point).values())
        return min(optima, key=lambda found: self.sign * found["objective"], default=None)

    def _beats(self, found: Found, other: Found) -> bool:
        if not (is_optimal(found) and is_optimal(other)):
            return is_optimal(found)
        gain = self.sign * (other["objective"] - found["objective"])
        return bool(gain > self.noise * abs(other["objective"]))

    def _promising(self, branch: Branch, source: int, target: int) -> bool:
        """Whether the target is unsolved, or costs too much to lie on the source's branch.

        Along one branch, the objective changes by nearly the mean of what the two sensitivities predict.
        """
        here, there = branch[source], branch[target]
        if not (is_optimal(here) and is_optimal(there)):
            return is_optimal(here) and _unsolved(there)
        steps = zip(self.points.names, self.points.values[target] - self.points.values[source], strict=True)
        moved = {name: step for name, step in steps if step}
        if any(end["sensitivities"].get(name) is None for end in (here, there) for name in moved):
            return True
        early, late = (
            sum(end["sensitivities"][name] * step for name, step in moved.items()) for end in (here, there)
        )
        change = there["objective"] - here["objective"]
        allowed = abs(late - early) / 4 + 0.01 * abs(change) + self.noise * abs(there["objective"])
        return bool(self.sign * (change - (early + late) / 2) > allowed)


def _unsolved(found: Found) -> bool:
    """Whether another start might help."""
    return found["status"] in ("failed", "unverified") and not ("lost" in found or "bad_input" in found)
