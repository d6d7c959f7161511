"""The best optimum of each strategy at each point.

Each point is first solved by itself, as a plain solve would. Only where a grid is fine, and both ends of a
short stretch found one and the same branch, are the points between them reached along it. Then each branch
is followed from neighbour to neighbour, wherever it promises better (natural-parameter continuation). The
rounds are fixed by the results alone, so neither the number of workers nor an interruption changes them.
"""

from itertools import chain, permutations
from typing import NamedTuple

from ocp.planning.sweep.dispatcher import Dispatcher
from ocp.planning.sweep.points import Points
from ocp.planning.sweep.tasks import Found, Solver, Stretch
from ocp.planning.tuning import PLANNING

Branch = list[Found]  # by point
_Row = tuple[int, str | None]  # a point and a strategy


class _Move(NamedTuple):
    """A solve at the point `target`, started from the optimum at its neighbour `source`."""

    strategy: str | None
    source: int
    target: int
    objective: float  # at the source; once that improves, the move is worth trying again


class Continuation:
    """The branches of a sweep, one for each strategy, and the rounds of solves that improve them."""

    def __init__(self, dispatcher: Dispatcher, points: Points, tolerance: float) -> None:
        self.dispatcher, self.points, self.noise = dispatcher, points, PLANNING.noise * tolerance
        self.sign = dispatcher.solver.sign
        self.branches: dict[str | None, Branch] = {}
        self.unnamed: dict[int, Found] = {}  # optima of no declared strategy that beat them all

    def solve_each(self, strategies: list[str | None]) -> None:
        request, points = self.dispatcher.solver.request, range(len(self.points))
        # The draws that bind and the levels that are chosen change in jumps, which no branch foretells.
        stretches = [] if request.samples or request.levels else self.points.stretches()
        inner = {point for stretch in stretches for point in stretch[1:-1]}
        found = self._alone([(point, name) for point in points if point not in inner for name in strategies])
        found |= self._between(
            [
                (stretch, name)
                for stretch in stretches
                for name in strategies
                if self._on_one_branch({end: found[end, name] for end in (stretch[0], stretch[-1])})
            ],
            found,
        )
        rest = [(point, name) for point in sorted(inner) for name in strategies if (point, name) not in found]
        found |= self._alone(rest)
        self.branches = {name: [found[point, name] for point in points] for name in strategies}

    def _alone(self, rows: list[_Row]) -> dict[_Row, Found]:
        calls = [(self.points[point], name) for point, name in rows]
        return dict(zip(rows, self.dispatcher.run("Solving", Solver.at, calls, Found), strict=True))

    def _between(
        self, stretches: list[tuple[list[int], str | None]], ends: dict[_Row, Found]
    ) -> dict[_Row, Found]:
        """The inner points of each stretch, for its strategy. Those of a task that was lost are left out."""
        calls = [
            ([self.points[point] for point in stretch[1:-1]], name, ends[stretch[0], name])
            for stretch, name in stretches
        ]
        results = self.dispatcher.run("Solving the points in between", Solver.along, calls, Stretch)
        return {
            (point, name): Found(**fields)
            for (stretch, name), result in zip(stretches, results, strict=True)
            for point, fields in zip(stretch[1:], result.rows, strict=False)
        }

    def _on_one_branch(self, ends: dict[int, Found]) -> bool:
        return all(end.is_unrivalled for end in ends.values()) and not any(
            self._promising(ends, *pair) for pair in permutations(ends)
        )

    def follow(self) -> None:
        """Start from a neighbour's optimum wherever that may be better, until nothing improves."""
        tried: set[_Move] = set()
        while True:
            moves = [
                _Move(name, source, target, branch[source].optimum)
                for name, branch in self.branches.items()
                for pair in chain(*self.points.pairs)
                for source, target in (pair, pair[::-1])
                if self._promising(branch, source, target)
            ]
            if not (moves := [move for move in moves if move not in tried]):
                return
            tried.update(moves)
            calls = [
                (self.points[move.target], move.strategy, self.branches[move.strategy][move.source])
                for move in moves
            ]
            results = self.dispatcher.run("Starting from neighbours", Solver.at, calls, Found)
            for move, found in zip(moves, results, strict=True):
                branch = self.branches[move.strategy]
                if self._beats(found, branch[move.target]):
                    branch[move.target] = found

    def look_outside(self) -> None:
        """Where a strategy's starts led elsewhere, the best optimum may carry none of the declared names."""
        doubtful = [
            point
            for point in range(len(self.points))
            if any(branch[point].worth_retrying for branch in self.branches.values())
        ]
        calls = [(self.points[point], None) for point in doubtful]
        for point, found in zip(
            doubtful, self.dispatcher.run("Other optima", Solver.at, calls, Found), strict=True
        ):
            if all(self._beats(found, branch[point]) for branch in self.branches.values()):
                if found.strategy in self.branches:
                    self.branches[found.strategy][point] = found
                else:
                    self.unnamed[point] = found

    def at(self, point: int) -> dict[str | None, Found]:
        found = {name: branch[point] for name, branch in self.branches.items()}
        return found | ({None: self.unnamed[point]} if point in self.unnamed else {})

    def best(self, point: int) -> Found | None:
        optima = (found for found in self.at(point).values() if found.is_optimal)
        return min(optima, key=lambda found: self.sign * found.optimum, default=None)

    def _beats(self, found: Found, other: Found) -> bool:
        if not (found.is_optimal and other.is_optimal):
            return found.is_optimal
        gain = self.sign * (other.optimum - found.optimum)
        return bool(gain > self.noise * abs(other.optimum))

    def _promising(self, branch: Branch | dict[int, Found], source: int, target: int) -> bool:
        """Whether the target is unsolved, or costs too much to lie on the source's branch.

        Along one branch, the objective changes by nearly the mean of what the two sensitivities predict.
        """
        here, there = branch[source], branch[target]
        if not (here.is_optimal and there.is_optimal):
            return here.is_optimal and there.worth_retrying
        steps = zip(self.points.names, self.points.values[target] - self.points.values[source], strict=True)
        moved = {name: step for name, step in steps if step}
        if any(end.sensitivities.get(name) is None for end in (here, there) for name in moved):
            return True
        early, late = (
            sum(end.sensitivities[name] * step for name, step in moved.items()) for end in (here, there)
        )
        change = there.optimum - here.optimum
        allowed = (
            PLANNING.curvature_allowance * abs(late - early)
            + PLANNING.change_allowance * abs(change)
            + self.noise * abs(there.optimum)
        )
        return bool(self.sign * (change - (early + late) / 2) > allowed)
