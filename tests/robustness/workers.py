"""Run tasks in worker processes, so that one that crashes or hangs costs only its own result."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any

import loky

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def each(task: Callable[[Any], Any], inputs: Iterable[Any], jobs: int, patience: float) -> Iterator[Any]:
    """The results in order, with an exception in place of one that raised, died or outlasted the patience."""
    pools: list[loky.ProcessPoolExecutor] = []
    idle: SimpleQueue[loky.ProcessPoolExecutor] = SimpleQueue()

    def fresh() -> loky.ProcessPoolExecutor:
        pools.append(pool := loky.ProcessPoolExecutor(1, env=_ONE_THREAD))
        return pool

    def run(value: Any) -> Any:
        pool = idle.get()
        try:
            return pool.submit(task, value).result(patience)
        except Exception as error:
            pool.shutdown(kill_workers=True)
            pool = fresh()
            return error
        finally:
            idle.put(pool)

    for _ in range(jobs):
        idle.put(fresh())
    threads = ThreadPoolExecutor(jobs)
    try:
        yield from threads.map(run, inputs)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for pool in list(pools):
            pool.shutdown(kill_workers=True)
