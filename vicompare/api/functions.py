"""The public functions. They borrow the caller's process, and leave it as they found it."""

import os
import warnings
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vicompare.common.errors import UserError, as_user_errors, brief

if TYPE_CHECKING:
    from vicompare.api.answers import Check, Results
    from vicompare.execution.pool import Pool

PathLike = str | os.PathLike[str]


def run(
    config: PathLike | None = None,
    *,
    out: PathLike | None = None,
    quick: bool = False,
    dataset: str | int | None = None,
    jobs: int | None = None,
    no_cache: bool = False,
    no_report: bool = False,
    strict: bool = False,
    scheduler: str | None = None,
    quiet: bool = False,
    **keys: Any,
) -> "Results":
    """Fit, compare, and say which approximation to use, as `vicompare run` does.

    `keys` are config keys, such as `model`, `data`, `methods` and `seed`, and override the
    config's. Nothing is written unless `out` names a folder. With `strict`, a failed fit raises
    `Error`. `quiet` leaves out the progress on stderr.
    """
    with _as_a_guest(), ExitStack() as scratch:
        from vicompare.api.answers import Results
        from vicompare.common.storage import cache_dir, scratch_folder
        from vicompare.runs.keywords import experiment_from
        from vicompare.runs.one_dataset import run_experiment
        from vicompare.runs.options import RunOptions
        from vicompare.runs.presenting import exit_status

        experiment = experiment_from(config, keys, quick)
        if out is None and experiment.settings.export:
            raise experiment.error("export", "export writes files, so pass a folder as `out`.")
        named = [] if config is None else [repr(os.fspath(config))]
        options = RunOptions(
            command=f"vicompare.run({', '.join([*named, *(f'{key}=...' for key in keys)])})",
            use_cache=not no_cache,
            report=out is not None and not no_report,
            dataset=None if dataset is None else str(dataset),
        )
        if out is None:
            folder = scratch.enter_context(scratch_folder(cache_dir("scratch"), "run-")) / "results"
        else:
            folder = Path(out).expanduser()
        with _pool(jobs, scheduler, quiet) as pool:
            records = run_experiment(experiment, folder, pool, options)
        results = Results(records, folder, kept=out is not None)
        if strict and exit_status(records, strict):
            raise UserError(f"A fit failed.\n{results}")
        weakref.finalize(results, _close_in, os.getpid(), scratch.pop_all())
        return results


def load(folder: PathLike) -> "Results":
    """Read a results folder, of this or any earlier release. It needs no Stan."""
    with _as_a_guest():
        from vicompare.api.answers import Results
        from vicompare.results.files import read_results
        from vicompare.results.folder import settled

        with settled(path := Path(folder).expanduser()):
            return Results(read_results(path), path)


def check(
    config: PathLike,
    *,
    fast: bool = False,
    quick: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
    **keys: Any,
) -> "Check":
    """Refit, and compare with the config's baseline, as `vicompare check` does."""
    with _as_a_guest():
        from vicompare.api.answers import Check
        from vicompare.regression.checking import check_experiment
        from vicompare.runs.keywords import experiment_from

        experiment = experiment_from(config, keys, quick)
        with _pool(jobs, scheduler, quiet) as pool:
            return Check(os.fspath(config), check_experiment(experiment, pool, fast=fast))


@contextmanager
def _as_a_guest() -> Iterator[None]:
    """Libraries add warning filters as they load, so the imports belong inside this."""
    with as_user_errors(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="arviz_stats")
        yield


def _pool(jobs: int | None, scheduler: str | None, quiet: bool) -> "Pool":
    from vicompare.execution.cores import usable_cores
    from vicompare.execution.pool import Pool
    from vicompare.report.logged_progress import LoggedProgress, Warnings

    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise UserError(f"`jobs` should be a whole number from 1, but is {brief(jobs)}.")
    progress = Warnings() if quiet else LoggedProgress()
    return Pool(jobs or usable_cores(), progress, scheduler=scheduler)


def _close_in(owner: int, scratch: ExitStack) -> None:
    if os.getpid() == owner:  # a fork of the caller must not remove its draws
        scratch.close()
