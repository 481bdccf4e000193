"""`vicompare run` and `vicompare report`."""

import re
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from vicompare.cli import console, shared
from vicompare.common.errors import UserError

if TYPE_CHECKING:
    from vicompare.execution.pool import Pool
    from vicompare.report.suite import SuiteRow
    from vicompare.runs.presenting import AnyResults

_DEFAULT_OUT = Path("reports")


@click.command()
@shared.configs_argument
@click.option(
    "--out",
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="Results folder. Default: reports/CONFIG_STEM. Several configs get a subfolder each.",
)
@shared.seed_option
@click.option("--methods", metavar="A,B", help="Run only these methods, or `all`.")
@shared.quick_option
@shared.engine_option
@click.option("--dataset", metavar="NAME", help="Run one of `datasets`, for its full report.")
@click.option(
    "--export", metavar="NAME", help="Write this fit, or the `recommended` one, as Stan CSV."
)
@shared.jobs_option
@click.option("--no-cache", is_flag=True, help="Refit everything. Compiled programs are kept.")
@click.option("--no-report", is_flag=True, help="Do not write report.html.")
@click.option("--full", is_flag=True, help="Print every table whole.")
@click.option("--strict", is_flag=True, help="Exit with status 1 if any fit fails.")
@shared.scheduler_option
def run(
    configs: list[Path],
    out: Path | None,
    seed: int | None,
    methods: str | None,
    quick: bool,
    engine: str | None,
    dataset: str | None,
    export: str | None,
    jobs: int,
    no_cache: bool,
    no_report: bool,
    full: bool,
    strict: bool,
    scheduler: str | None,
) -> None:
    """Fit, compare, and say which approximation to use."""
    if no_cache or not (out or _DEFAULT_OUT / configs[0].stem).exists():
        shared.start_server(report=not no_report)

    from vicompare.runs.one_dataset import run_experiment
    from vicompare.runs.options import RunOptions

    only = [name.strip() for name in (methods or "").split(",") if name.strip()]
    if methods is not None and not only:
        raise UserError("--methods is empty. Name some, as in --methods mcmc,pathfinder.")
    options = RunOptions(
        command=shlex.join(["vicompare", *sys.argv[1:]]),
        use_cache=not no_cache,
        report=not no_report,
        dataset=dataset,
    )
    names, root = _folder_names(configs), out or _DEFAULT_OUT

    def folder_of(config: Path) -> Path:
        folder = out if out and len(configs) == 1 else root / names[config]
        if dataset is None:
            return folder
        # Beneath the results for all the data sets, which it must not replace.
        return folder / "datasets" / (re.sub(r"[^\w .+=()-]", "-", dataset).lstrip(".") or "-")

    def run_one(config: Path, pool: "Pool") -> "AnyResults":
        keys = {"seed": seed, "engine": engine, "export": export}
        experiment = shared.load(config, only=only, quick=quick, **keys)
        return run_experiment(experiment, folder_of(config), pool, options)

    if len(configs) == 1:
        (results,) = shared.for_each_config(run_one, configs, jobs, scheduler)
        if isinstance(results, UserError):
            raise results
        sys.exit(_show_one(results, folder_of(configs[0]), strict, full))
    if dataset is not None:
        raise UserError("--dataset goes with one config.")

    from vicompare.report.suite import SuiteRow, check_suite_free

    check_suite_free(root)

    def row_of(config: Path, pool: "Pool") -> SuiteRow:
        return SuiteRow.of(names[config], run_one(config, pool), strict)

    found = shared.for_each_config(row_of, configs, jobs, scheduler)
    rows = []
    for config, row in zip(configs, found, strict=True):
        if isinstance(row, UserError):
            console.complain(row)
            row = SuiteRow.broken(names[config], row)
        rows.append(row)
    sys.exit(_show_suite(rows, root))


def _folder_names(configs: list[Path]) -> dict[Path, str]:
    """Each config's stem, with its folder's name or a number where stems repeat."""
    stems = [config.stem.casefold() for config in configs]
    names: dict[Path, str] = {}
    taken = set()
    for config in configs:
        stem = config.stem.strip(".") or "experiment"
        if stems.count(config.stem.casefold()) > 1:
            stem = f"{config.absolute().parent.name}-{stem}".lstrip(".")
        name, number = stem, 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}-{number}"
        taken.add(name.casefold())
        names[config] = name
    return names


def _show_one(results: "AnyResults", folder: Path, strict: bool, full: bool) -> int:
    from vicompare.results.files import REPORT_FILE
    from vicompare.runs.presenting import exit_status, lines_of

    written = folder / REPORT_FILE if REPORT_FILE in results.files else folder
    console.console_progress().say(f"Wrote {written}\n")
    console.show(lines_of(results, folder, console.width(), full=full))
    return exit_status(results, strict)


def _show_suite(rows: "list[SuiteRow]", folder: Path) -> int:
    from vicompare.report.suite import INDEX_FILE, suite_lines, write_suite

    write_suite(folder, rows)
    console.console_progress().say(f"Wrote {folder / INDEX_FILE}\n")
    console.show(suite_lines(rows, console.width()))
    return max(row.status for row in rows)


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def report(folder: Path) -> None:
    """Rebuild report.html from a results folder, without Stan."""
    from vicompare.runs.presenting import rebuild_report

    console.show([str(rebuild_report(folder, console.console_progress()))])
