"""`vicompare run` for one experiment: from its config to a results folder."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from vicompare.api.run_cache import keep_run, restore_run
from vicompare.config.experiment import FILE_REFERENCE, Experiment
from vicompare.execution.pool import Pool
from vicompare.fit import Fit
from vicompare.methods import load_method
from vicompare.pipeline.inputs import Inputs, read_inputs
from vicompare.pipeline.plan import Request, plan_fits
from vicompare.pipeline.stages import Comparison, compare_methods
from vicompare.report import page
from vicompare.results import files
from vicompare.results.folder import check_free, files_in, replacing
from vicompare.results.netcdf import write_draws
from vicompare.results.records import FitResult, Provenance, Results

_PLOTTING = "vicompare.report.plots.drawing"


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    command: str
    use_cache: bool = True
    report: bool = True


def run_experiment(
    experiment: Experiment, folder: Path, pool: Pool, options: RunOptions
) -> Results:
    inputs = read_inputs(experiment, pool.toolchain, pool.progress)
    request = Request(
        repeats=experiment.settings.repeats, read_cache=options.use_cache, write_cache=True
    )
    check_free(folder, _planned_files(inputs, request, options), experiment.reference_files)
    provenance = _provenance(inputs, options.command)
    key = inputs.key(
        "run",
        experiment.title,
        provenance.config,
        inputs.hashes,
        inputs.program.paths,
        options.report,
    )
    with replacing(folder) as staged:
        stored = restore_run(key, staged) if options.use_cache else None
        if stored is None:
            pool.server.start([_PLOTTING] if options.report else [])
            found = compare_methods(inputs, pool, request, _FitWriter(staged, inputs))
            results = _results(found, experiment.title, provenance, staged, options)
            figures = _write_and_draw(results, staged, pool, options)
            if found.lasting:
                keep_run(key, staged, page.figures_text(figures))
        else:
            pool.progress.say(f"{experiment.path.name} is unchanged: every fit is in the cache.")
            results, figures = _restamped(staged, provenance), page.figures_from_text(stored)
        if options.report:
            html = page.report_page(results, figures)
            (staged / files.REPORT_FILE).write_text(html, encoding="utf-8", errors="replace")
        pool.check_running()
    return results


def _results(
    found: Comparison, title: str, provenance: Provenance, staged: Path, options: RunOptions
) -> Results:
    return Results(
        title=title,
        provenance=provenance,
        reference=found.reference,
        methods=found.methods,
        fits=found.fits,
        pairs=found.pairs,
        files=sorted([*files_in(staged), *_top_files(options)]),
    )


def _restamped(staged: Path, provenance: Provenance) -> Results:
    results = files.read_results(staged)
    fits = [replace(fit, cached=fit.seed is not None) for fit in results.fits]
    results = replace(results, provenance=provenance, fits=fits)
    files.write_text_files(staged, results)
    return results


def _write_and_draw(
    results: Results, staged: Path, pool: Pool, options: RunOptions
) -> page.Figures:
    batches = []
    if options.report:
        from vicompare.report.panels import draw_panels, plan_panels

        panels = plan_panels(results, staged)
        count = min(pool.jobs, len(panels))
        batches = [
            pool.submit(pool.server.call, draw_panels, panels[first::count])
            for first in range(count)
        ]
    files.write_text_files(staged, results)
    figures = _in_order([batch.result() for batch in batches])
    pool.check_running()
    return figures


def _in_order(batches: Sequence[list[Any]]) -> list[Any]:
    """Undo dealing a list out into batches."""
    items: list[Any] = [None] * sum(map(len, batches))
    for first, batch in enumerate(batches):
        items[first :: len(batches)] = batch
    return items


class _FitWriter:
    """Writes each fit's own files as soon as it is judged, so that its draws can be dropped."""

    def __init__(self, staged: Path, inputs: Inputs) -> None:
        self._staged = staged
        self._approximate = {
            entry.name
            for entry in inputs.experiment.methods
            if load_method(entry.method).TRAITS.kind != "chains"
        }

    def __call__(self, record: FitResult, fit: Fit | None, log: str | None) -> None:
        name = record.method
        if log is not None:
            text = log or "This method runs no Stan executable, so it has no console output.\n"
            self._place(files.log_file(name, record.repeat)).write_text(text, encoding="utf-8")
        if fit and record.repeat == 1:
            write_draws(self._place(files.draws_file(name)), fit, name in self._approximate)
            for title, table in fit.tables.items():
                files.write_observation_table(self._place(f"tables/{name}.{title}.csv"), table)

    def _place(self, name: str) -> Path:
        (self._staged / name).parent.mkdir(exist_ok=True)
        return self._staged / name


def _top_files(options: RunOptions) -> list[str]:
    names = [files.RESULTS_FILE, files.SUMMARY_FILE, files.COMPARISON_FILE]
    return [*names, files.REPORT_FILE] if options.report else names


def _planned_files(inputs: Inputs, request: Request, options: RunOptions) -> list[str]:
    names = _top_files(options)
    for name, repeat in plan_fits(inputs, request).fits:
        names += [files.log_file(name, repeat), files.draws_file(name)]
    if inputs.experiment.reference_files:
        names.append(files.draws_file(FILE_REFERENCE))
    return list(dict.fromkeys(names))


def _provenance(inputs: Inputs, command: str) -> Provenance:
    return Provenance(
        command=command,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        config_file=str(inputs.experiment.path),
        config=files.strict_json(inputs.experiment.resolved()),
        program=inputs.program.as_written(),
        hashes=inputs.hashes,
        versions=inputs.versions,
    )
