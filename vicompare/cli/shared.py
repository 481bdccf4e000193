"""What the commands that fit have in common: their options, and working through several configs."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click

from vicompare.cli.console import console_progress
from vicompare.errors import UserError

if TYPE_CHECKING:
    from vicompare.config.experiment import Experiment
    from vicompare.execution.pool import Pool

Value = TypeVar("Value")


def usable_cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):  # a container's own limit
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(count or 1, -(-int(quota) // int(period)))
    return count or 1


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


def load(config: Path, seed: int | None, only: Sequence[str] = ()) -> "Experiment":
    from vicompare.config.experiment import load_experiment
    from vicompare.methods import OPTION_SCHEMAS

    return load_experiment(config, OPTION_SCHEMAS, seed, only)


def for_each_config(
    work: Callable[[Path, "Pool"], Value], configs: list[Path], jobs: int, scheduler: str | None
) -> list[Value | UserError]:
    from vicompare.execution.isolation import lasting_server
    from vicompare.execution.pool import Pool

    with Pool(jobs, console_progress(), scheduler=scheduler, server=lasting_server()) as pool:
        return pool.for_each(lambda config: work(config, pool), configs)
