"""Rehearse siduhr against truths drawn from its priors, and set the cost beside perfect knowledge."""

import argparse
import statistics
import time

import ocp
from ocp.results.solution import is_broken

parser = argparse.ArgumentParser(prog="scripts/rehearsals", description=__doc__)
parser.add_argument("--count", type=int, default=20)
parser.add_argument("--every", type=float, default=14)
parser.add_argument("--first-seed", type=int, default=0)
arguments = parser.parse_args()

problem = ocp.load("siduhr", "uncertain")
print(
    "| Seed | R0 | I0 | Status | Cost | Knowing it | Never re-planning | Peak / cap | Seconds | CPU seconds |"
)
print("|---" * 10 + "|")
rehearsals = []
for seed in range(arguments.first_seed, arguments.first_seed + arguments.count):
    began = time.process_time()
    rehearsals.append(found := ocp.rehearse(problem, arguments.every, seed=seed))
    truth, perfect, never = (found.details[key] for key in ("truth", "perfect_knowledge", "never_replanning"))
    print(
        f"| {seed} | {truth['R0']:.3f} | {truth['I0']:.4f} | {found.status} | {found.objective:.2f} "
        f"| {perfect['objective']:.2f} | {never['objective']:.2f} "
        f"| {found.outputs['peak_icu'] / found.parameters['cap']:.4f} "
        f"| {found.seconds:.0f} | {time.process_time() - began:.0f} |",
        flush=True,
    )

knowing = statistics.mean(each.details["perfect_knowledge"]["objective"] for each in rehearsals)
print(f"\nPerfect knowledge: a mean cost of {knowing:.2f}.")
for name, results in {
    "Re-planning": [each.summary() for each in rehearsals],
    "Never re-planning": [each.details["never_replanning"] for each in rehearsals],
}.items():
    mean = statistics.mean(each["objective"] for each in results)
    kept = sum(not is_broken(each["constraints"]["icu"]) for each in results)
    print(
        f"{name}: {mean:.2f}, which is {mean / knowing - 1:.2%} more. {kept} of {len(results)} keep the cap."
    )
