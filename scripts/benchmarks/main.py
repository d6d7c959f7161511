"""Time epi-ocp beside its peers. Each run is a fresh process; contenders take turns; the median counts."""

import argparse
import json
import os
import platform
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from models import MODELS

HERE = Path(__file__).parent
YAPSS = HERE.parents[1] / ".venv-yapss" / "bin" / "python"


@dataclass(frozen=True)
class Timing:
    seconds: float  # after the imports
    process: float
    megabytes: float
    report: dict[str, Any]


def run(command: list[Any]) -> Timing:
    began = time.perf_counter()
    # Every contender is quicker on one BLAS thread.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as child:
        output = child.stdout.read() if child.stdout else ""
        _, status, usage = os.wait4(child.pid, 0)
    process = time.perf_counter() - began
    if status:
        raise SystemExit(f"{command} failed")
    report = json.loads(output) if output.startswith("{") else {}
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Timing(report.get("seconds", process), process, megabytes, report)


def race(commands: dict[str, list[Any]], repeats: int) -> dict[str, Timing]:
    rounds = [{name: run(command) for name, command in commands.items()} for _ in range(repeats)]
    medians = {}
    for name in commands:
        values = (
            [getattr(timings[name], field) for timings in rounds]
            for field in ("seconds", "process", "megabytes")
        )
        seconds, process, megabytes = map(statistics.median, values)
        medians[name] = Timing(seconds, process, megabytes, rounds[0][name].report)
    return medians


def truth(name: str, report: dict[str, Any]) -> list[str]:
    """In a process of its own, because a child's peak memory starts from its parent's."""
    command = [sys.executable, HERE / "truth.py", name]
    return subprocess.run(
        command, input=json.dumps(report), capture_output=True, text=True, check=True
    ).stdout.split()


def table(title: str, header: list[str], rows: list[list[str]]) -> None:
    """In Markdown, ready for docs/performance.md."""
    lines = ["| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows]]
    print(f"\n### {title}\n", *lines, sep="\n", flush=True)


def ours(job: str) -> list[Any]:
    return [sys.executable, HERE / "ours.py", job]


def peers(repeats: int, yapss: bool) -> None:
    ocp = [sys.executable, "-m", "ocp"]
    results = {}
    for name in MODELS:
        commands = {"epi-ocp": ours(name), "casadi.Opti": [sys.executable, HERE / "peer_opti.py", name]}
        commands |= {"YAPSS": [YAPSS, HERE / "peer_yapss.py", name]} if yapss else {}
        others = {}
        if name == "siduhr":
            others = {f"R0 up {change:.1%}": ours(f"again {change}") for change in (0.001, 0.003, 0.01, 0.03)}
            others |= {
                f"`ocp {line}`": [*ocp, *line.split()] for line in ("solve siduhr --json", "--help", "list")
            }
        results[name] = timings = race(commands | others, repeats)
        fastest = min(timings[peer].seconds for peer in commands if peer != "epi-ocp")
        rows = [
            [
                who,
                f"{timings[who].seconds:.3f}",
                f"{fastest / timings[who].seconds:.2f}",
                *truth(name, timings[who].report),
            ]
            for who in commands
        ]
        header = ["Solver", "Seconds", "Speed, fastest peer = 1", "True objective", "True violation"]
        table(f"`{name}`, from nothing", header, rows)

    timings = results["siduhr"]
    rivals = [name for name in ("casadi.Opti", "YAPSS") if name in timings]
    fastest = min(timings[name].seconds for name in rivals)
    rows = [
        [name, f"{found.seconds:.3f}", f"{fastest / found.seconds:.1f}"]
        for name, found in timings.items()
        if name.startswith("R0")
    ]
    table(
        "`siduhr` again, from its solution",
        ["Change", "Seconds", "Speed, fastest peer from nothing = 1"],
        rows,
    )
    names = [*(name for name in timings if name.startswith("`")), *rivals]
    rows = [[name, f"{timings[name].process:.2f}", f"{timings[name].megabytes:.0f}"] for name in names]
    table("The whole process", ["Command or peer's script", "Seconds", "Peak MB"], rows)


def growth(repeats: int, _: bool) -> None:
    rows = []
    for label, jobs in [
        ("horizon of", ["horizon 700", "horizon 7000"]),
        ("control held for", ["hold 5", "hold 0.5"]),
    ]:
        timings = race({job: ours(job) for job in jobs}, repeats)
        first = timings[jobs[0]]
        for job, found in timings.items():
            ratios = f"{found.seconds / first.seconds:.1f}", f"{found.megabytes / first.megabytes:.1f}"
            rows.append(
                [
                    f"{label} {job.split()[1]} days",
                    f"{found.seconds:.2f}",
                    f"{found.megabytes:.0f}",
                    *ratios,
                    found.report["result"],
                ]
            )
    table(
        "`siduhr`, ten times as large",
        ["Case", "Seconds", "Peak MB", "Time ratio", "Memory ratio", "Result"],
        rows,
    )


def studies(repeats: int, _: bool) -> None:
    labels = {
        "compare": "`compare seihrd`",
        "sweep": "sweep of `siduhr`, 100 values of R0",
        "feedback": "`feedback sir-stochastic`, 7.6 million people",
        "runs": "1,000 stochastic runs of `seihrd` suppression",
    }
    if (HERE.parents[2] / "shared" / "data").is_dir():
        labels["age16"] = "16 age groups, 64 states"
    timings = race({job: ours(job) for job in labels}, min(repeats, 3))
    rows = [
        [labels[job], f"{found.seconds:.1f}", f"{found.megabytes:.0f}", found.report["result"]]
        for job, found in timings.items()
    ]
    table("Larger jobs", ["Job", "Seconds", "Peak MB of one process", "Result"], rows)


if __name__ == "__main__":
    sections = {"peers": peers, "growth": growth, "studies": studies}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(sections)}; by default all"
    )
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--yapss", action="store_true", help="race YAPSS too")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"found {', '.join(unknown)}; expected any of {', '.join(sections)}")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, CasADi "
        f"{version('casadi')}"
    )
    for section in sections:
        if section in (arguments.sections or sections):
            sections[section](arguments.repeats, arguments.yapss)
