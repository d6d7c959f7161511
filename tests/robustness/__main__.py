"""Solve draws of the named problems, or generated models, and check each answer by other means."""

import argparse
import sys
from collections import Counter
from collections.abc import Sequence
from functools import partial
from statistics import median

import loky

from . import named
from .generator import generate
from .verdicts import Finding, Verdict, examine, problem
from .workers import each

GRACE = 120  # seconds that a worker gets beyond twice the time limit, for the checks


def check_named(names: list[str], count: int, jobs: int) -> bool:
    passed = True
    for name in names:
        draws = [named.draw(name, index) for index in range(count)]
        results = each(partial(named.verdict, name), draws, jobs, 3 * GRACE)
        verdicts = [found if isinstance(found, str) else f"failed: {found!r}" for found in results]
        counts = Counter(found.partition(":")[0] for found in verdicts)
        print(f"{name}: {', '.join(f'{n} {found}' for found, n in counts.most_common())}", flush=True)
        for index, found in enumerate(verdicts):
            if found not in named.GOOD:
                print(f"  draw {index}, {draws[index]}: {found}", flush=True)
        passed &= sum(counts[found] for found in named.GOOD) >= 0.99 * count and "WRONGLY" not in "".join(
            counts
        )
    return passed


def check_models(seeds: Sequence[int], jobs: int, time_limit: float, compete: bool) -> bool:
    findings, patience = {}, 2 * time_limit + GRACE
    results = each(partial(examine, time_limit=time_limit, compete=compete), seeds, jobs, patience)
    for seed, found in zip(seeds, results, strict=True):
        if isinstance(found, TimeoutError):
            found = Finding(Verdict.FAILED, "It ran far past its time limit.", seconds=patience)
        elif isinstance(found, Exception):
            found = Finding(Verdict.FAILED, f"Its worker ended with {found!r}.")
        findings[seed] = found
        if not found.good:
            verdict = found.verdict + ", beaten" * found.beaten
            features, message = " ".join(generate(seed).features), " ".join(found.message.split())
            print(f"seed {seed} [{features}]: {verdict}, {found.seconds:.1f} s. {message}", flush=True)
    print(totals(findings, compete))
    return all(found.verdict != Verdict.WRONGLY_OPTIMAL for found in findings.values())


def totals(findings: dict[int, Finding], compete: bool) -> str:
    def share(count: int) -> str:
        return f"{count} of {len(findings)} ({count / len(findings):.1%})"

    found = findings.values()
    counts = Counter(each.verdict for each in found)
    slowest = max(findings, key=lambda seed: findings[seed].seconds)
    answered = share(sum(each.answered for each in found))
    beaten = share(sum(each.beaten for each in found)) if compete else "not measured"
    return (
        f"Models: {', '.join(f'{counts[verdict]} {verdict}' for verdict in Verdict if counts[verdict])}\n"
        f"Optimal or rightly infeasible: {answered}; the aim is 98% or more\n"
        f"Wrongly optimal: {share(counts[Verdict.WRONGLY_OPTIMAL])}; the aim is none\n"
        f"Beaten by more than 0.5%: {beaten}; the aim is 1% or less\n"
        f"Solve time: median {median(each.seconds for each in found):.1f} s, "
        f"slowest {findings[slowest].seconds:.1f} s (seed {slowest})"
    )


def show(seed: int) -> str:
    model = generate(seed)
    flags = f"--hold {model.hold:g}" if model.hold else "none"
    return f"# Seed {seed}: {' '.join(model.features)}\n# Flags: {flags}\n{problem(model).to_toml()}"


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError
    return int(text)


def seed_list(text: str) -> list[int]:
    return list(dict.fromkeys(int(seed) for seed in text.split(",")))


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/robustness", description=__doc__)
    mode = parser.add_mutually_exclusive_group()
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help="named problems; by default all")
    mode.add_argument("--draws", type=positive, default=200, help="of each named problem (200)")
    mode.add_argument("--models", type=positive, help="check this many generated models instead")
    mode.add_argument("--seeds", type=seed_list, help="check these generated models, as in 3,17")
    mode.add_argument("--show", type=int, metavar="SEED", help="print a generated model's file and flags")
    parser.add_argument("--first-seed", type=int, default=0, help="of --models (0)")
    parser.add_argument("--jobs", type=positive, default=loky.cpu_count(), help="processes (one a core)")
    parser.add_argument(
        "--time-limit", type=positive, default=20, help="seconds for each generated model (20)"
    )
    parser.add_argument(
        "--no-plain", action="store_true", help="use the plain optimiser only to test `infeasible`"
    )
    given = parser.parse_args()
    seeds = given.seeds or range(given.first_seed, given.first_seed + (given.models or 0))
    if given.problems and (seeds or given.show is not None):
        parser.error("found both named problems and generated models. Expected one or the other.")
    if unknown := [name for name in given.problems if name not in named.RANGES]:
        parser.error(f"found the problem {unknown[0]!r}. Expected one of {', '.join(named.RANGES)}.")
    if given.show is not None:
        print(show(given.show), end="")
    elif seeds:
        sys.exit(not check_models(seeds, given.jobs, given.time_limit, not given.no_plain))
    else:
        sys.exit(not check_named(given.problems or list(named.RANGES), given.draws, given.jobs))


if __name__ == "__main__":
    main()
