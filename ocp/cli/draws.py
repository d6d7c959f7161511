"""The flags that ask for draws, and what is printed of a result across them."""

from __future__ import annotations

import functools
from collections import ChainMap
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from ocp.cli import options, terminal
from ocp.errors import InputError

if TYPE_CHECKING:
    from ocp import Solution

_PARAMETERS = 12  # the summary's JSON has every correlation


@contextmanager
def executor_at(address: str | None) -> Iterator[Executor | None]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--cluster: Dask is not installed. Run: pip install 'epi-ocp[cluster]'.") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--cluster {address}: cannot reach a Dask scheduler there: {error}. Expected tcp://HOST:PORT."
        ) from None
    with client:
        yield client.get_executor(pure=False)


def cluster_option(command: options.Command) -> options.Command:
    """--cluster. The command receives its `executor`, or None."""

    @click.option(
        "--cluster", metavar="ADDRESS", help="Simulate the draws on the workers of this Dask scheduler."
    )
    @functools.wraps(command)
    def with_executor(cluster: str | None, **flags: Any) -> None:
        with executor_at(cluster) as executor:
            command(executor=executor, **flags)

    return with_executor


def draws_options(command: options.Command) -> options.Command:
    """--samples, --draws and --cluster."""
    command = click.option(
        "--draws", metavar="N", type=int, help="Use N draws from the priors under [uncertain]."
    )(cluster_option(command))
    return click.option(
        "--samples",
        metavar="FILE",
        type=options.UserPath(),
        help="Use the draws in this CSV file, or in this folder of a fit.",
    )(command)


risk_option = click.option(
    "--risk",
    metavar="SHARE",
    type=float,
    help="Let this share of the draws break the constraints, such as 0.05.",
)


def chance(share: float | None) -> terminal.Percent | None:
    return None if share is None else terminal.Percent(share)


def report_draws(solution: Solution) -> None:
    """The spread of the results, what drives them, and the policy beside the best guess's."""
    details = solution.details
    terminal.table(
        ["Across the draws", "mean", "standard error", "5%", "median", "95%"],
        [
            [name.removeprefix("outputs."), found["mean"], _rough(found["standard_error"])]
            + [found[key] for key in ("q05", "median", "q95")]
            for name, found in details["distributions"].items()
        ],
    )
    results = details["correlations"]
    first = ChainMap(*results.values())  # each parameter's, with the first result that has one
    terminal.table(
        ["Partial rank correlation", *(name.removeprefix("outputs.") for name in results)],
        [
            [name, *(f"{each[name]:+.2f}" if name in each else None for each in results.values())]
            for name in sorted(first, key=lambda name: -abs(first[name]))[:_PARAMETERS]
        ],
    )
    own = details | {"objective": solution.objective}
    rows = [
        ("This policy", own),
        ("This policy, on fresh draws", details.get("fresh")),
        ("The best guess's policy", details.get("best_guess")),
    ]
    if "fresh" in details or "best_guess" in details:
        terminal.table(
            ["", "draws", "mean objective", "chance of a breach"],
            [
                [title, each["draws"], each["objective"], chance(each["chance_broken"])]
                for title, each in rows
                if each
            ],
        )


def _rough(value: float | None) -> float | None:
    return float(f"{value:.2g}") if value is not None and value == value else None
