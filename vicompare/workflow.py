"""`vicompare run` for one experiment: from its config to a results folder."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from vicompare.config.experiment import FILE_REFERENCE, Experiment
from vicompare.methods.base import Fit
from vicompare.report import page
from vicompare.results import files
from vicompare.results.folder import check_free, files_in, replacing
from vicompare.results.netcdf import write_draws
from vicompare.results.records import FitResult, Provenance, Results
from vicompare.runner import isolation
from vicompare.runner.comparison import compare_methods
from vicompare.runner.fitting import Plan, plan_fits
from vicompare.runner.run_cache import keep_run, restore_run
from vicompare.runner.session import Session
from vicompare.runner.study import Study, read_study

_PLOTTING = "vicompare.report.plots.drawing"


@dataclass(frozen=True)
class RunOptions:
    command: str
    use_cache: bool = True
    report: bool = True


def run_experiment(
    experiment: Experiment, folder: Path, session: Session, options: RunOptions
) -> Results:
    study = read_study(experiment, session.toolchain, session.progress)
    check_free(folder, _planned_files(study, options.report), experiment.reference_files)
    provenance = _provenance(study, options.command)
    key = study.key(
        "run",
        experiment.title,
        provenance.config,
        study.hashes,
        study.program.paths,
        options.report,
    )
    with replacing(folder) as staged:
        stored = restore_run(key, staged) if options.use_cache else None
        if stored is None:
            results, figures = _fit_and_draw(study, provenance, staged, session, options, key)
        else:
            session.progress.say(f"{experiment.path.name} is unchanged: every fit is in the cache.")
            results, figures = files.read_results(staged), page.figures_from_text(stored)
            fits = [replace(fit, cached=fit.seed is not None) for fit in results.fits]
            results = replace(results, provenance=provenance, fits=fits)
            files.write_text_files(staged, results)
        if options.report:
            html = page.report_page(results, figures)
            (staged / files.REPORT_FILE).write_text(html, encoding="utf-8", errors="replace")
        session.check_running()
    return results


def _fit_and_draw(
    study: Study,
    provenance: Provenance,
    staged: Path,
    session: Session,
    options: RunOptions,
    key: str,
) -> tuple[Results, page.Figures]:
    isolation.warm_up([_PLOTTING] * options.report)
    plan = Plan(study.experiment.settings.repeats, True, options.use_cache, True)
    approximate = {fit.entry.name for fit in plan_fits(study, 1) if fit.traits.kind != "chains"}
    found = compare_methods(study, session, plan, partial(_store_fit, staged, approximate))
    own = [*files_in(staged), *_top_files(options.report)]
    results = Results(
        study.experiment.title, provenance, found.reference, found.methods, found.fits, found.pairs
    )
    results = replace(results, files=sorted(own))

    batches = []
    if options.report:
        from vicompare.report.panels import draw_panels, plan_panels

        panels = plan_panels(results, staged)
        count = min(session.jobs, len(panels))
        for first in range(count):
            batches.append(
                session.submit(isolation.call_isolated, draw_panels, panels[first::count])
            )
    files.write_text_files(staged, results)
    figures = _in_order([batch.result() for batch in batches])
    session.check_running()
    if found.lasting:
        keep_run(key, staged, page.figures_text(figures))
    return results, figures


def _in_order(batches: Sequence[list[Any]]) -> list[Any]:
    """Undo dealing a list out into batches."""
    items: list[Any] = [None] * sum(map(len, batches))
    for first, batch in enumerate(batches):
        items[first :: len(batches)] = batch
    return items


def _store_fit(
    staged: Path, approximate: set[str], record: FitResult, fit: Fit | None, log: str | None
) -> None:
    def place(name: str) -> Path:
        (staged / name).parent.mkdir(exist_ok=True)
        return staged / name

    if log is not None:
        text = log or "This method runs no Stan executable, so it has no console output.\n"
        place(files.log_file(record.method, record.repeat)).write_text(text, encoding="utf-8")
    if fit and record.repeat == 1:
        write_draws(place(files.draws_file(record.method)), fit, record.method in approximate)
        for name, table in fit.tables.items():
            files.write_observation_table(place(f"tables/{record.method}.{name}.csv"), table)


def _top_files(report: bool) -> list[str]:
    names = [files.RESULTS_FILE, files.SUMMARY_FILE, files.COMPARISON_FILE]
    return names + [files.REPORT_FILE] * report


def _planned_files(study: Study, report: bool) -> list[str]:
    names = _top_files(report)
    for fit in plan_fits(study, study.experiment.settings.repeats):
        names += [files.log_file(fit.entry.name, fit.repeat), files.draws_file(fit.entry.name)]
    names += [files.draws_file(FILE_REFERENCE)] * bool(study.experiment.reference_files)
    return list(dict.fromkeys(names))


def _provenance(study: Study, command: str) -> Provenance:
    return Provenance(
        command,
        datetime.now(UTC).isoformat(timespec="seconds"),
        str(study.experiment.path),
        files.strict_json(study.experiment.resolved()),
        study.program.as_written(),
        study.hashes,
        study.versions,
    )
