"""The draws, spread over the cores or over a cluster by the executors that sweeps use."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor, as_completed
from contextlib import ExitStack, contextmanager
from itertools import pairwise

import numpy as np

from ocp.runtime.clock import GRACE, Clock
from ocp.runtime.deadline import Overdue
from ocp.runtime.processes import ONE_AT_A_TIME
from ocp.search.draws.batch import outcomes_of, suits
from ocp.search.draws.draws import Draws
from ocp.search.draws.outcomes import Outcomes, joined
from ocp.search.draws.tuning import DRAWS
from ocp.simulation.policy import Policy

log = logging.getLogger(__name__)


class Simulator:
    """Draws are simulated here until it is clear that local workers would pay for their start. An executor
    that is given gets all of them."""

    def __init__(self, clock: Clock, jobs: int | None, executor: Executor | None, stack: ExitStack) -> None:
        self.clock, self._jobs, self._executor, self._stack = clock, jobs, executor, stack
        self._given = executor is not None

    def __call__(self, draws: Draws, policy: Policy, accuracy: float = DRAWS.accuracy) -> Outcomes:
        began, together = time.perf_counter(), suits(draws)
        size = DRAWS.block if together else DRAWS.side_by_side - 1
        first = DRAWS.first_block if together else size
        edges = [0, *range(first, len(draws), size), len(draws)]
        parts = [draws.taken(slice(*pair)) for pair in pairwise(edges)]
        found, in_workers = [], self._given or (self._executor is not None and len(parts) > 1)
        if not in_workers:
            found.append(outcomes_of(parts.pop(0), policy, accuracy))
            left = (time.perf_counter() - began) * (len(draws) - first) / first
            in_workers = self._jobs != 1 and len(parts) > 1 and left > DRAWS.worth_workers
        if in_workers:
            found += self._in_workers(parts, policy, accuracy)
        else:
            for done, part in enumerate(parts):
                self.clock.report(f"simulating draws: {done / len(parts):.0%}")
                found.append(outcomes_of(part, policy, accuracy))
        log.info("Simulated %d draws in %.3f s", len(draws), time.perf_counter() - began)
        return joined(found)

    def _in_workers(self, parts: list[Draws], policy: Policy, accuracy: float) -> list[Outcomes]:
        from ocp.runtime.processes import local_executor

        self._executor = self._executor or self._stack.enter_context(local_executor(self._jobs))
        futures = {self._executor.submit(_in_worker, part, policy, accuracy): part for part in parts}
        found: dict[Draws, Outcomes] = {}
        try:
            for future in as_completed(futures, min(self.clock.seconds + GRACE - self.clock.elapsed, 1e6)):
                try:
                    found[futures[future]] = future.result()
                except Exception as error:
                    # KilledWorker is Dask's, which need not be installed.
                    if not (isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"):
                        raise
                    log.info("A worker died, so its draws are simulated here")
                    found[futures[future]] = outcomes_of(futures[future].taken(slice(None)), policy, accuracy)
                self.clock.report(f"simulating draws: {len(found) / len(parts):.0%}")
        except TimeoutError:
            raise Overdue from None
        finally:
            for future in futures:
                future.cancel()
        return [found[part] for part in parts]


@contextmanager
def simulator(clock: Clock, jobs: int | None = None, executor: Executor | None = None) -> Iterator[Simulator]:
    """Any workers that it starts end with the block."""
    with ExitStack() as stack:
        yield Simulator(clock, jobs, executor, stack)


def _in_worker(draws: Draws, policy: Policy, accuracy: float) -> Outcomes:
    with ONE_AT_A_TIME, np.errstate(all="ignore"):
        return outcomes_of(draws, policy, accuracy)
