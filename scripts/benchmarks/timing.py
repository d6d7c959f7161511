"""Running contenders: each run is a fresh process, they take turns, and the median counts."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
FRANCE = ROOT.parent / "shared" / "cases" / "studies" / "france-autumn.toml"  # its data are not ours to ship
GRACE = 15  # seconds past its time limit, for imports and the report, after which a process is killed


@dataclass(frozen=True)
class Contender:
    command: tuple[str | Path, ...]
    time_limit: float
    package: Path = ROOT  # the folder whose `ocp` is imported


@dataclass(frozen=True)
class Timing:
    seconds: float  # after the imports
    process: float
    megabytes: float
    report: dict[str, Any]

    @property
    def reached(self) -> bool:
        return self.report.get("reached", True)

    @property
    def result(self) -> str:
        return self.report.get("result", "")


def run(contender: Contender) -> Timing:
    """A crash or an overrun is a result like any other, so that the rest of the benchmark goes on."""
    # Every contender is quicker on one BLAS thread.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(contender.package)}
    patience, began = contender.time_limit + GRACE, time.perf_counter()
    with (
        tempfile.TemporaryFile("w+") as file,
        subprocess.Popen(contender.command, stdout=file, env=environment) as child,
    ):
        timer = threading.Timer(patience, child.kill)
        timer.start()
        try:
            _, status, usage = os.wait4(child.pid, 0)
        finally:
            timer.cancel()
        process = time.perf_counter() - began
        file.seek(0)
        output = file.read()
    if status:
        report = {"reached": False, "result": "overran its time limit" if process >= patience else "crashed"}
    else:
        report = json.loads(output) if output.startswith("{") else {}
    if "package" in report and not Path(report["package"]).resolve().is_relative_to(
        contender.package.resolve()
    ):
        raise SystemExit(f"Timed {report['package']}; expected the package in {contender.package}.")
    megabytes = report.get("maxrss", usage.ru_maxrss) / (1e6 if sys.platform == "darwin" else 1e3)
    return Timing(report.get("seconds", process), process, megabytes, report)


@dataclass
class Bench:
    """The options of one run of the benchmark, and the latest timing of each contender in it."""

    repeats: int
    time_limit: float
    yapss: bool = False
    timings: dict[Contender, Timing] = field(default_factory=dict)

    def ours(
        self, job: str, method: str | None = None, time_limit: float | None = None, package: Path = ROOT
    ) -> Contender:
        limit = time_limit or self.time_limit
        flags = (f"--time-limit={limit}", *([f"--method={method}"] if method else []))
        return Contender((sys.executable, HERE / "ours.py", job, *flags), limit, package)

    def python(self, *arguments: str | Path, interpreter: str | Path = sys.executable) -> Contender:
        return Contender((interpreter, *arguments), self.time_limit)

    def race(self, contenders: dict[str, Contender], slow: bool = False) -> dict[str, Timing]:
        """Slow contenders get three rounds at most. One that misses is out, and its miss is its timing."""
        runs: dict[str, list[Timing]] = {name: [] for name in contenders}
        for _ in range(min(self.repeats, 3) if slow else self.repeats):
            for name, contender in contenders.items():
                if all(timing.reached for timing in runs[name]):
                    runs[name].append(run(contender))
        for name, timings in runs.items():
            self.timings[contenders[name]] = _median(timings) if timings[-1].reached else timings[-1]
        return {name: self.timings[contender] for name, contender in contenders.items()}


def _median(timings: list[Timing]) -> Timing:
    medians = {
        name: statistics.median(getattr(timing, name) for timing in timings)
        for name in ("seconds", "process", "megabytes")
    }
    return Timing(**medians, report=timings[0].report)
