"""What the commands that fit have in common: their options, and working through several configs."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click

from vicompare.cli.console import console_progress
from vicompare.common.errors import UserError
from vicompare.execution.cores import usable_cores

if TYPE_CHECKING:
    from vicompare.config.experiment import Experiment
    from vicompare.execution.pool import Pool

Value = TypeVar("Value")


def _distinct(ctx: click.Context, parameter: click.Parameter, paths: Sequence[Path]) -> list[Path]:
    first: dict[str, Path] = {}
    for path in paths:
        first.setdefault(os.path.abspath(path), path)
    return list(first.values())


configs_argument = click.argument(
    "configs",
    metavar="CONFIG...",
    nargs=-1,
    required=True,
    type=click.Path(path_type=Path),
    callback=_distinct,
)
seed_option = click.option(
    "--seed", metavar="N", type=click.IntRange(0, 2**32 - 1), help="Override the config's seed."
)
quick_option = click.option(
    "--quick", is_flag=True, help="Judge against short warm-started chains, not full MCMC."
)
engine_option = click.option(
    "--engine",
    type=click.Choice(["compiled", "interpreted"]),
    help="`interpreted` skips the C++ compiler.",
)
jobs_option = click.option(
    "--jobs",
    "-j",
    metavar="N",
    type=click.IntRange(1),
    default=usable_cores,
    help="Cores to use. Default: all.",
)
scheduler_option = click.option(
    "--scheduler", metavar="ADDRESS", help="Send the fits to this Dask scheduler."
)


def load(
    config: Path, *, only: Sequence[str] = (), quick: bool = False, **keys: object
) -> "Experiment":
    """`keys` are the flags that stand for config keys."""
    from vicompare.config.loading import Overrides, load_experiment
    from vicompare.methods import OPTION_SCHEMAS

    given = {key: value for key, value in keys.items() if value is not None}
    return load_experiment(config, OPTION_SCHEMAS, Overrides(keys=given, only=only, quick=quick))


def start_server(*, report: bool) -> None:
    """Where there will be fits, their process's imports may as well overlap with ours."""
    from vicompare.execution.isolation import PLOTTING, lasting_server

    lasting_server().start([PLOTTING] if report else [])


def for_each_config(
    work: Callable[[Path, "Pool"], Value], configs: list[Path], jobs: int, scheduler: str | None
) -> list[Value | UserError]:
    from vicompare.execution.isolation import lasting_server
    from vicompare.execution.pool import Pool

    with Pool(jobs, console_progress(), scheduler=scheduler, server=lasting_server()) as pool:
        return pool.for_each(lambda config: work(config, pool), configs)
