"""The benchmark's peers are given the same problems as we are, and a miss does not stop it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# In a process of its own, because the benchmark's modules have names that the tests use too.
SCORE_BOTH = """
import json, cases, ocp, ours, truth
problems = {path.stem: ocp.load(path) for path in cases.SMALL.glob("*.toml")}
problems["regions 10"] = cases.regions(10)
levels = {"seasonal": 0.002, "regions 10": 0.01}
scores = {}
for name, problem in problems.items():
    names = problem._definition.optimised_controls
    plan = {key: levels.get(name, 0.2) * (1 + n / 10) for n, key in enumerate(names)}
    found = ocp.simulate(problem, plan)
    scores[name] = [found.objective, *truth.score(name, ours.policy_of(found))]
print(json.dumps(scores))
"""
MISSES = """
import json, timing
timing.GRACE = 0
bench = timing.Bench(repeats=2, time_limit=1)
lines = {"slow": "import time; time.sleep(60)", "broken": "raise SystemExit(1)"}
timings = bench.race({name: bench.python("-c", line) for name, line in lines.items()})
print(json.dumps([[found.reached, found.result] for found in timings.values()]))
"""


def run(code):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT / "scripts/benchmarks"), str(ROOT)])}
    return json.loads(subprocess.check_output([sys.executable, "-c", code], env=environment))


@pytest.mark.slow
def test_hand_written_models_agree_with_the_problem_files():
    scores = run(SCORE_BOTH)
    assert len(scores) == 7
    for name, (ours, by_hand, _) in scores.items():
        assert ours == pytest.approx(by_hand, rel=1e-6), name
    assert scores["budget"][2] == pytest.approx(1)  # 0.2 for 200 days is twice the budget


@pytest.mark.skipif(os.name != "posix", reason="the benchmark needs wait4")
def test_a_job_that_misses_is_only_a_result():
    assert run(MISSES) == [[False, "overran its time limit"], [False, "crashed"]]
