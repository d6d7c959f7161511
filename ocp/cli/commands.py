"""The commands that make a result, or show a saved one. Each calls the function of its name."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import click

import ocp
from ocp.cli import arguments, options, terminal
from ocp.cli.arguments import UserPath
from ocp.cli.running import check_out, computed, destination, finish
from ocp.results.kinds import Kind


@click.command()
@options.problem
@click.option(
    "--infected", metavar="E,I", help="The infected compartments.  [default: inferred from the flows]"
)
@click.option("--latex", is_flag=True, help="Print a LaTeX document in place of text.")
@options.result
def analyse(problem: ocp.Problem, infected: str | None, latex: bool) -> None:
    """Work out R0, its elasticities and Pontryagin's conditions."""
    check_out(Kind.ANALYSIS)
    analysis = ocp.analyse(problem, infected=infected, latex=latex)
    finish(analysis, text=analysis.latex)  # nothing else is printed, so that the output compiles


@click.command()
@options.problem
@options.method
@click.option("--start", metavar="DIR", type=UserPath(), help="Start from a saved solution.")
@click.option("--euler", metavar="STEP", type=float, help="Solve the explicit Euler scheme with this step.")
@options.planning
@options.result
def solve(problem: ocp.Problem, start: Path | None, **flags: Any) -> None:
    """Find the optimal policy, and verify it."""
    from ocp.results.saved import Saved
    from ocp.results.solution import read_solution

    earlier = read_solution(Saved(start)) if start else None
    finish(computed(ocp.solve, Kind.SOLUTION, problem, start=earlier, **flags))


@click.command()
@options.problem
@click.option(
    "--method",
    "methods",
    metavar="NAME",
    multiple=True,
    help="Solve each optimum by this method. Repeatable.",
)
@click.option(
    "--policy",
    "policies",
    metavar="FILE",
    multiple=True,
    type=UserPath(),
    help="Set this plan beside the optima. Repeatable.",
)
@options.steps
@click.option("--baselines", is_flag=True, help="Add simple plans with the best optimum's mean effort.")
@click.option(
    "--subsets", is_flag=True, help="Solve for each subset of the measures, the others at no action."
)
@click.option(
    "--effect", metavar="OUTPUT", help="With --subsets: the harm to avert, such as infections or deaths."
)
@click.option(
    "--cost",
    metavar="A,B",
    help="With --subsets: terms or outputs that are the cost.  [default: terms that name a control]",
)
@options.planning
@options.result
def compare(problem: ocp.Problem, policies: tuple[Path, ...], steps: bool, **flags: Any) -> None:
    """Search for every local optimum, and set them side by side."""
    from ocp.studies.simulate import read_plan

    stems = [path.stem for path in policies]
    plans = {
        path.stem if stems.count(path.stem) == 1 else str(path): read_plan(problem, path, steps)
        for path in policies
    }
    comparison = computed(ocp.compare, Kind.COMPARISON, problem, plans=plans or None, **flags)
    if flags["baselines"] and comparison.optima and len(comparison.plans) == len(plans):
        terminal.warn("There are no baselines, because no control is optimised.")
    finish(comparison)


@click.command()
@options.problem
@options.policy("A CSV file with the column t and one for each control, or a saved result's folder.")
@options.drawing
@click.option("--runs", metavar="N", type=int, help="Simulate N random epidemics among whole people.")
@options.population
@click.option(
    "--observe",
    metavar="NAME=EXPRESSION",
    multiple=True,
    help="What a feedback policy reads as its compartment NAME. Repeatable.",
)
@options.result
def simulate(problem: ocp.Problem, policy: Any, observe: tuple[str, ...], **flags: Any) -> None:
    """Score a given policy: from --policy, or from controls given with --set."""
    kind = Kind.SIMULATION if flags["runs"] is None else Kind.ENSEMBLE
    observed = arguments.assignments("--observe", observe)
    finish(computed(ocp.simulate, kind, problem, policy, observe=observed, **flags))


@click.command()
@options.problem
@options.policy("The controls under which the data were seen: a CSV file, or a saved solution's folder.")
@click.option("--until", metavar="TIME", help="Use only the rows up to this time or date.")
@click.option(
    "--draws",
    metavar="N",
    type=click.IntRange(0),
    help="Draws from the posterior; 0 skips it.  [default: 1000]",
)
@options.seed
@options.time_limit()
@options.verbose
@options.result
def fit(problem: ocp.Problem, policy: Any, **flags: Any) -> None:
    """Estimate the uncertain parameters from the observations."""
    finish(computed(ocp.fit, Kind.FIT, problem, policy, **flags))


@click.command()
@options.problem
@options.policy("What was done until today: a CSV file, or a saved solution's folder.")
@click.option("--today", metavar="TIME", help="Plan from this time or date.  [default: the last row's]")
@click.option(
    "--lookahead",
    is_flag=True,
    help="Plan for the estimate and its worst cases, as rehearse does by default.",
)
@options.planning
@options.result
def replan(problem: ocp.Problem, policy: Any, **flags: Any) -> None:
    """Fit the data so far, keep the past, and optimise the future.

    It plans for 100 draws from the posterior, unless --draws or --samples say otherwise.
    """
    finish(computed(ocp.replan, Kind.SOLUTION, problem, policy, **flags))


@click.command()
@options.problem
@click.option("--every", metavar="DAYS", type=float, required=True, help="Decide anew after so long.")
@click.option(
    "--truth",
    metavar="NAME=VALUE",
    multiple=True,
    help="A value in the true epidemic. Repeatable.  [default: drawn from the priors]",
)
@options.levels
@options.strategy
@click.option(
    "--draws",
    metavar="N",
    type=int,
    help="Plan for so many draws from the posterior, as replan does by default.",
)
@options.risk
@options.seed
@options.time_limit(600.0, "Stop after this long.")
@options.verbose
@options.result
def rehearse(problem: ocp.Problem, truth: tuple[str, ...], **flags: Any) -> None:
    """Play re-planning against a simulated epidemic."""
    values = arguments.settings("--truth", truth)
    finish(computed(ocp.rehearse, Kind.SIMULATION, problem, truth=values, **flags))


@click.command()
@options.problem
@click.option(
    "--vary",
    metavar="NAME=VALUES",
    multiple=True,
    help="a,b,c or start:stop:count or start:stop:count:log. Repeat it for a grid.",
)
@options.method
@options.planning
@options.result
def sweep(problem: ocp.Problem, vary: tuple[str, ...], **flags: Any) -> None:
    """Solve over a grid of parameters, or over samples. With --out, an interrupted sweep resumes.

    Without --vary, --samples gives the points. With it, --samples gives the draws at each point.
    """
    grid = {
        name: arguments.spaced(name, text) for name, text in arguments.assignments("--vary", vary).items()
    }
    saving = partial(ocp.sweep, **destination()._asdict())
    finish(computed(saving, Kind.SWEEP, problem, grid or None, **flags), saved=True)


@click.command()
@options.problem
@options.levels
@options.population
@click.option(
    "--exact/--coarse", default=None, help="Solve in every state, or on a grid.  [default: by the population]"
)
@options.result
def feedback(problem: ocp.Problem, exact: bool | None, **flags: Any) -> None:
    """Find the optimal feedback policy of a stochastic epidemic."""
    finish(computed(partial(ocp.feedback, exact=exact), Kind.FEEDBACK, problem, **flags))


@click.command()
@click.argument("folder", metavar="DIR", type=UserPath())
@click.option("--show", metavar="I,H", help="Draw these names, a panel each.")
@click.option("--out", metavar="FILE", required=True, type=UserPath(), help="A .png, .svg or .pdf file.")
def plot(folder: Path, show: str | None, out: Path) -> None:
    """Draw a saved result."""
    ocp.plot(folder, show=show, out=out)
    terminal.say(f"Wrote {out}")


@click.command()
@click.argument("folders", metavar="DIR...", nargs=-1, required=True, type=UserPath())
@click.option("--out", metavar="FILE", required=True, type=UserPath(), help="An .html file.")
def report(folders: tuple[Path, ...], out: Path) -> None:
    """Write one self-contained page from saved results."""
    terminal.say(f"Wrote {ocp.report(*folders, out=out)}")
