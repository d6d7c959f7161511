"""The package works away from its checkout. Dependencies come from the tests' own environment."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_solves_a_named_problem(tmp_path, route):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in ("ocp", "problems"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / file, source)
    if route == "wheel":
        run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", tmp_path, source)
        (target,) = tmp_path.glob("*.whl")
    else:
        if not shutil.which("git"):
            pytest.skip("needs git")
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init"], ["add", "."], ["commit", "-m", "Test"]):
            run(*git, *step)
        target = f"git+{source.as_uri()}"
    run(sys.executable, "-m", "pip", "install", *OFFLINE, "--target", site, target)
    shutil.rmtree(source)
    templates = [{path.name for path in (top / "ocp/present/templates").iterdir()} for top in (site, ROOT)]
    assert templates[0] == templates[1]

    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = run(
        sys.executable, "-c", "from ocp.problem.library import locate; print(locate('siduhr'))", **away
    )
    assert Path(where.strip()).is_relative_to(site.resolve())
    summary = json.loads(run(site / "bin/ocp", "solve", "siduhr", "--json", **away))
    assert (summary["status"], summary["objective"]) == ("optimal", pytest.approx(270.343, rel=1e-4))
