"""The flags that several commands share, each declared once."""

from __future__ import annotations

import functools
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

import ocp
from ocp.cli import arguments
from ocp.cli.arguments import UserPath
from ocp.cli.cluster import executor_at
from ocp.results.folder import check_folder
from ocp.runtime.deadline import Overdue, deadline

Command = Callable[..., None]
Option = Callable[[Command], Command]


def _all(*options: Option) -> Option:
    """One decorator for several, which --help lists in this order."""
    return lambda command: functools.reduce(lambda inner, option: option(inner), reversed(options), command)


@contextmanager
def _within_time_limit(flags: dict[str, Any]) -> Iterator[None]:
    """Loading a large problem takes whole seconds, and these come off the command's time limit."""
    limit, began = flags.get("time_limit"), time.perf_counter()
    if limit is None or not limit > 0:  # the command itself refuses a limit that is no length of time
        yield
        return
    try:
        with deadline(max(limit, 1)):
            yield
    except Overdue:
        message = f"The time limit of {limit:g} s was reached while loading the problem."
        raise click.ClickException(f"{message} Allow more with --time-limit.") from None
    flags["time_limit"] = max(limit - int(time.perf_counter() - began), min(limit, 0.01))


def problem(command: Command) -> Command:
    """PROBLEM, --scenario, --set and --end. The command receives the loaded `problem`."""

    @click.argument("problem")
    @click.option(
        "--scenario",
        metavar="NAME",
        multiple=True,
        help="Apply one of the file's scenarios. Repeatable, in order.",
    )
    @click.option(
        "--set",
        "settings",
        metavar="NAME=VALUE",
        multiple=True,
        help="Change a parameter or prescribe a control; '{min=0,max=1}' frees either. Repeatable.",
    )
    @click.option("--end", metavar="TIME", help="End at this time or date, in place of the problem's own.")
    @functools.wraps(command)
    def with_problem(
        problem: str, scenario: tuple[str, ...], settings: tuple[str, ...], end: str | None, **flags: Any
    ) -> None:
        from ocp.problem.problem import overridden

        values = arguments.settings("--set", settings)
        with _within_time_limit(flags):
            loaded = ocp.load(problem, scenario)
            if end is not None:
                loaded = overridden(loaded, {"time": {"end": arguments.setting("--end", end)}})
            loaded = loaded.set(**values) if values else loaded
        command(problem=loaded, **flags)

    return with_problem


def names_set() -> list[str]:
    """Those that --set gives values to."""
    return list(arguments.assignments("--set", click.get_current_context().params["settings"]))


steps = click.option("--steps", is_flag=True, help="Hold each row of a policy until the next.")


def policy(meaning: str) -> Option:
    """--policy and --steps. The command receives the `policy`, less the controls that --set prescribes."""

    def reading(command: Command) -> Command:
        @functools.wraps(command)
        def with_policy(problem: ocp.Problem, policy: Path | None, **flags: Any) -> None:
            plan = policy and _without_settings(problem, policy, flags["steps"])
            command(problem=problem, policy=plan, **flags)

        return with_policy

    return _all(click.option("--policy", metavar="FILE", type=UserPath(), help=meaning), steps, reading)


def _without_settings(problem: ocp.Problem, path: Path, steps: bool) -> Any:
    from ocp.problem.definition import Bounds
    from ocp.problem.language.expression import split_name
    from ocp.problem.problem import definition_of
    from ocp.studies.simulate import read_plan

    policy = ocp.read(path) if path.is_dir() else path
    if not isinstance(policy, Path | ocp.Solution):
        return policy
    plan = read_plan(problem, policy, steps)
    settings = names_set()
    prescribed = {
        name
        for name, control in definition_of(problem).controls.items()
        if not isinstance(control, Bounds) and (name in settings or split_name(name)[0] in settings)
    }
    return replace(plan, values={name: plan.values[name] for name in plan.values.keys() - prescribed})


def _cluster(command: Command) -> Command:
    """The command receives its `executor`, or None."""

    @click.option("--cluster", metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
    @functools.wraps(command)
    def with_executor(cluster: str | None, **flags: Any) -> None:
        with executor_at(cluster) as executor:
            command(executor=executor, **flags)

    return with_executor


def _keep(context: click.Context, flag: click.Parameter, value: Any) -> None:
    """For `running`, which alone needs these flags."""
    if flag.name == "out" and value is not None:
        check_folder(value)  # before any work
    context.meta[f"ocp.{flag.name}"] = value


def _show_log(_: click.Context, __: click.Parameter, wanted: bool) -> None:
    if wanted:
        logging.getLogger("ocp").setLevel(logging.INFO)


def time_limit(seconds: float = 120.0, meaning: str = "Stop a solve after this long.") -> Option:
    return click.option("--time-limit", metavar="SECONDS", default=seconds, show_default=True, help=meaning)


_kept = functools.partial(click.option, expose_value=False, callback=_keep)
result = _all(
    _kept("--out", metavar="DIR", type=UserPath(), help="Write the result to this folder."),
    _kept("--no-figures", is_flag=True, help="Leave the figures out of that folder, which is faster."),
    _kept("--overwrite", is_flag=True, help="Let --out replace a result of another kind, or a better one."),
    _kept("--json", is_flag=True, help="Print the summary as JSON."),
)
verbose = click.option(
    "--verbose", is_flag=True, expose_value=False, callback=_show_log, help="Log each step on standard error."
)
method = click.option(
    "--method", metavar="NAME", help="collocation, shooting or adjoint.  [default: by the model's size]"
)
strategy = click.option(
    "--strategy", metavar="NAME", help="Find this strategy's optimum, rather than the best."
)
levels = click.option(
    "--levels",
    metavar="NAME=a,b,c",
    multiple=True,
    callback=lambda _, __, texts: arguments.levels(texts),
    help="Allow a control only these values. Repeatable.",
)
population = click.option(
    "--population", metavar="N", type=float, help="The number of people, for a model in fractions."
)
seed = click.option("--seed", metavar="N", type=click.IntRange(0), help="Seed of the draws.  [default: 0]")
risk = _all(
    click.option(
        "--risk",
        metavar="SHARE",
        type=float,
        help="Let this share of the draws break the constraints, such as 0.05.",
    ),
    click.option(
        "--confidence",
        metavar="SHARE",
        type=float,
        help="The risk must hold, with this confidence, in draws that the policy was not chosen for.",
    ),
)
drawing = _all(
    click.option(
        "--samples",
        metavar="FILE",
        type=UserPath(),
        help="Use the draws in this CSV file, or in this folder of a fit.",
    ),
    click.option(
        "--draws", metavar="N", type=int, help="Use N draws of what is [uncertain], or N of the --samples."
    ),
    seed,
    click.option(
        "--jobs", metavar="N", type=click.IntRange(1), help="Number of processes.  [default: all cores]"
    ),
    _cluster,
)
planning = _all(
    click.option(
        "--hold", metavar="DAYS", type=float, help="Keep the controls constant over periods this long."
    ),
    levels,
    strategy,
    drawing,
    risk,
    click.option(
        "--tolerance",
        metavar="X",
        default=1e-5,
        show_default=True,
        help="Relative accuracy of the objective.",
    ),
    time_limit(),
    verbose,
)
