"""The benchmark's sections. Each prints Markdown tables, ready for docs/performance.md."""

import compileall
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from models import MODELS
from timing import FRANCE, HERE, ROOT, Bench, Contender, Timing

RELEASE = "6c61473"
YAPSS = ROOT / ".venv-yapss" / "bin" / "python"
TUNED = ("siduhr", "seihrd")  # the models that have a YAPSS peer
NOTHING = "–"

SMALL = {
    "siduhr": "`siduhr`: a state constraint",
    "seihrd": "`seihrd`, suppression: a free end time",
    "malaria": "Malaria: three controls",
    "budget": "A lockdown budget: bang-bang",
    "singular": "An endemic infection: a singular arc",
    "tuberculosis": "Tuberculosis: two strains",
    "seasonal": "Three years of seasons",
    "held": "A lockdown held for 14 days",
}
REGIONS = {f"regions {count}": f"{count} regions, weekly" for count in (10, 30, 107)}
CONTINUOUS = {"regions 30 continuous": "30 regions, without `hold`"}
LARGER = {"ages": "16 age groups", "levels": "`siduhr`, held for 28 days at four levels"}
COMPARE = {"compare": "`compare seihrd`"}
WAITS = {
    "measles": "200 draws of a measles campaign over ten years",
    "france": "A fit of 25 unknowns to three French series, with 200 draws",
    "even": "`siduhr` across 100 values of R0",
    "five": "`siduhr` across 1,000 draws, at a risk of 0.05",
    "rehearsal": "A rehearsal of `siduhr`",
    "sweep": "A sweep of `siduhr` over 100 values of R0",
    "again 0.05": "`siduhr` again, with R0 up 5%",
}
SERIES = {
    "seven-states 0": "7 states, two years, a constant",
    "seven-states 731": "7 states, two years, a daily series",
    "sir 0": "SIR, a constant",
    "sir 5000": "SIR, a series of 5,000 rows",
}
ALLOCATION = {"allocation": "`vaccine-allocation`"}

METHODS = ("collocation", "adjoint")
# A method that is not the default gets this many times the default's seconds, within these extra seconds.
PATIENCE, LEAST_EXTRA, MOST_EXTRA = 3, 1, 15


def table(title: str, header: list[str], rows: list[list[str]]) -> None:
    lines = ["| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows]]
    print(f"\n### {title}\n", *lines, sep="\n", flush=True)


def seconds(timing: Timing) -> str:
    figure = f"{timing.seconds:.3g}"
    return figure if timing.reached else f"{figure} ({timing.report.get('status', timing.result)})"


def megabytes(timing: Timing) -> str:
    return f"{timing.megabytes:.0f}"


def ratio(above: Timing, below: Timing) -> str:
    """The time of a job that missed is no time to compare."""
    return f"{above.seconds / below.seconds:.2f}" if above.reached and below.reached else NOTHING


def truth(job: str, timing: Timing) -> list[str]:
    """Objective and violation. In a process of its own: a child's peak memory starts from its parent's."""
    if "controls" not in timing.report:
        return [NOTHING, NOTHING]
    command = [sys.executable, HERE / "truth.py", job]
    scored = subprocess.run(command, input=json.dumps(timing.report), stdout=subprocess.PIPE, text=True)
    return scored.stdout.split() or [NOTHING, NOTHING]


def duel(job: str, ours: Timing, peer: Timing) -> list[str]:
    """The cells under DUEL."""
    scores = [cell for pair in zip(truth(job, ours), truth(job, peer), strict=True) for cell in pair]
    return [seconds(ours), seconds(peer), ratio(peer, ours), *scores]


DUEL = ["Our seconds", "Peer's", "Times as fast", "Our objective", "Peer's", "Our violation", "Peer's"]


def _peers(bench: Bench, name: str) -> dict[str, Contender]:
    peers = {"casadi.Opti": bench.python(HERE / "peer_opti.py", name)}
    if bench.yapss and name in TUNED:
        peers["YAPSS"] = bench.python(HERE / "peer_yapss.py", name, interpreter=YAPSS)
    return peers


def small(bench: Bench) -> None:
    rows, yapss, ratios = [], [], []
    for name, label in SMALL.items():
        timings = bench.race({"ours": bench.ours(name), **_peers(bench, name)})
        ours, peer = timings["ours"], timings["casadi.Opti"]
        rows.append([label, str(MODELS[name].intervals), *duel(name, ours, peer)])
        if ours.reached and peer.reached:
            ratios.append(peer.seconds / ours.seconds)
        if "YAPSS" in timings:
            yapss.append([label, *duel(name, ours, timings["YAPSS"])])
    table("Small models, beside casadi.Opti", ["Model", "Peer's intervals", *DUEL], rows)
    if ratios:
        mean = statistics.geometric_mean(ratios)
        print(f"\nGeometric mean: {mean:.2f} times as fast, over {len(ratios)} of the {len(SMALL)} models.")
    if yapss:
        table("Beside YAPSS", ["Model", *DUEL], yapss)


def regions(bench: Bench) -> None:
    rows = []
    for job, label in REGIONS.items():
        script = bench.python(HERE / "peer_regions.py", job.split()[1])
        ours, peer = bench.race({"ours": bench.ours(job), "peer": script}, slow=True).values()
        rows.append([label, *duel(job, ours, peer), megabytes(ours), megabytes(peer)])
    for job, ours in bench.race({job: bench.ours(job) for job in CONTINUOUS}, slow=True).items():
        objective, violation = truth(job, ours)
        figures = [objective, NOTHING, violation, NOTHING, megabytes(ours), NOTHING]
        rows.append([CONTINUOUS[job], seconds(ours), NOTHING, NOTHING, *figures])
    table("Regions, beside single shooting in CasADi", ["Problem", *DUEL, "Our peak MB", "Peer's"], rows)


def _unpack_release(folder: Path) -> bool:
    if not shutil.which("git"):
        return False
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
    if archive.returncode:
        return False
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    compileall.compile_dir(folder / "ocp", quiet=1)  # as an installed package is
    return True


def release(bench: Bench) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        if not _unpack_release(Path(folder)):
            print(f"\nThe race with commit {RELEASE} is skipped: it needs git, and a clone with that commit.")
            return
        for job, label in (WAITS | LARGER | COMPARE).items():
            if job == "france" and not FRANCE.exists():
                continue
            contenders = {"now": bench.ours(job), "then": bench.ours(job, package=Path(folder))}
            now, then = bench.race(contenders, slow=True).values()
            rows.append([label, seconds(now), seconds(then), ratio(then, now)])
            rows[-1] += [megabytes(now), megabytes(then), now.result, then.result]
    before = f"At {RELEASE}"
    header = ["Job", "Seconds", before, "Times as fast", "Peak MB", before, "Result", before]
    table(f"Beside commit {RELEASE}", header, rows)


def series(bench: Bench) -> None:
    timings = bench.race({job: bench.ours(job) for job in SERIES}, slow=True)
    rows = [
        [SERIES[job], seconds(found), ratio(found, timings[f"{job.split()[0]} 0"]), found.result]
        for job, found in timings.items()
    ]
    table("Transmission from a series", ["Problem", "Seconds", "Times the constant's", "Result"], rows)


def methods(bench: Bench) -> None:
    """The default's timing is that of an earlier section, if one took it."""
    rows = []
    for job, label in (SMALL | REGIONS | CONTINUOUS | LARGER | SERIES | ALLOCATION).items():
        contender, slow = bench.ours(job), job not in SMALL
        default = bench.timings.get(contender) or bench.race({job: contender}, slow)[job]
        if not default.reached:
            rows.append([label, default.result, *[NOTHING] * (len(METHODS) + 1)])
            continue
        chosen = default.report["method"]
        limit = default.seconds + min(max((PATIENCE - 1) * default.seconds, LEAST_EXTRA), MOST_EXTRA)
        others = {method: bench.ours(job, method, limit) for method in METHODS if method != chosen}
        timings = {chosen: default} | bench.race(others, slow)
        best = min((found for found in timings.values() if found.reached), key=lambda found: found.seconds)
        rows.append([label, chosen, *(seconds(timings[method]) for method in METHODS), ratio(default, best)])
    header = ["Problem", "Default", *(f"Seconds, {method}" for method in METHODS), "Default over the best"]
    table("The choice of method", header, rows)


def again(bench: Bench) -> None:
    changes = {f"R0 up {change:.1%}": bench.ours(f"again {change}") for change in (0.001, 0.01, 0.05)}
    peers = _peers(bench, "siduhr")
    timings = bench.race(changes | peers)
    fastest = min((timings[name] for name in peers), key=lambda found: (not found.reached, found.seconds))
    rows = [[name, seconds(timings[name]), ratio(fastest, timings[name])] for name in changes]
    header = ["Change", "Seconds", "Speed, fastest peer from nothing = 1"]
    table("`siduhr` again, from its solution", header, rows)


def process(bench: Bench) -> None:
    lines = ("solve siduhr --json", "--help", "list")
    commands = {f"`ocp {line}`": bench.python("-m", "ocp", *line.split()) for line in lines}
    rows = [
        [name, f"{found.process:.2f}" if found.reached else found.result, megabytes(found)]
        for name, found in bench.race(commands | _peers(bench, "siduhr")).items()
    ]
    table("The whole process", ["Command or peer's script", "Seconds", "Peak MB"], rows)


def growth(bench: Bench) -> None:
    rows = []
    for label, jobs in [
        ("horizon of", ["horizon 700", "horizon 7000"]),
        ("control held for", ["hold 5", "hold 0.5"]),
    ]:
        timings = bench.race({job: bench.ours(job) for job in jobs})
        first = timings[jobs[0]]
        for job, found in timings.items():
            ratios = ratio(found, first), f"{found.megabytes / first.megabytes:.2f}"
            rows.append(
                [f"{label} {job.split()[1]} days", seconds(found), megabytes(found), *ratios, found.result]
            )
    header = ["Case", "Seconds", "Peak MB", "Time ratio", "Memory ratio", "Result"]
    table("`siduhr`, ten times as large", header, rows)


def studies(bench: Bench) -> None:
    labels = {
        **LARGER,
        **COMPARE,
        **ALLOCATION,
        "sweep": "sweep of `siduhr`, 100 values of R0",
        "feedback": "`feedback sir-stochastic`, 7.6 million people",
        "runs": "1,000 stochastic runs of `seihrd` suppression",
    }
    timings = bench.race({job: bench.ours(job) for job in labels}, slow=True)
    rows = [[labels[job], seconds(found), megabytes(found), found.result] for job, found in timings.items()]
    table("Larger jobs", ["Job", "Seconds", "Peak MB of one process", "Result"], rows)


def fit(bench: Bench) -> None:
    script = HERE / "fit_school.py"
    names = {
        "estimate": "epi-ocp: the estimate from four starts, and its check",
        "intervals": "epi-ocp: `fit(draws=0)`, which adds the intervals and the curves",
        "CVODES": "CasADi's CVODES with exact gradients, under L-BFGS-B",
        "BFGS": "`solve_ivp` under `minimize`, by default BFGS",
        "L-BFGS-B": "The same with L-BFGS-B",
        "Nelder-Mead": "The same with Nelder-Mead",
    }
    timings = bench.race({name: bench.python(script, name) for name in names})
    rows = [
        [names[name], seconds(found), ratio(found, timings["estimate"]), found.result]
        for name, found in timings.items()
    ]
    table(
        "The estimate of `flu-school`",
        ["Fitter", "CPU seconds", "Times our estimate's", "Negative log-likelihood"],
        rows,
    )
    with tempfile.TemporaryDirectory() as folder:
        lines = {"`ocp fit flu-school`": [], "with `--out`, which draws two figures": ["--out", folder]}
        commands = {
            name: bench.python("-m", "ocp", "fit", "flu-school", "--json", *flags)
            for name, flags in lines.items()
        }
        rows = [
            [name, f"{found.process:.2f}", f"{found.report['convergence']['effective_draws']:,}"]
            if found.reached
            else [name, found.result, NOTHING]
            for name, found in bench.race(commands).items()
        ]
    table("The whole process of a fit", ["Command", "Seconds", "Effective draws"], rows)


def draws(bench: Bench) -> None:
    labels = {f"even {count}": f"{count:,} values of R0" for count in (20, 100, 1000, 10_000)}
    labels |= {"groups 100": "100 values of R0, written as groups and started from 3"}
    labels |= {"five 1000": "1,000 draws of five parameters, at a risk of 0.05"}
    timings = bench.race(
        {job: bench.python(HERE / "many_draws.py", *job.split()) for job in labels}, slow=True
    )
    rows = [
        [
            labels[job],
            seconds(found),
            megabytes(found),
            str(found.report.get("solved", NOTHING)),
            found.result,
        ]
        for job, found in timings.items()
    ]
    table(
        "One policy of `siduhr` for many draws",
        ["Draws", "Seconds", "Peak MB", "Solved on", "Mean cost"],
        rows,
    )


SECTIONS = {
    section.__name__: section
    for section in (small, regions, release, series, again, process, growth, studies, methods, fit, draws)
}
