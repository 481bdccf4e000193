"""One experiment, from its config to a results folder."""

from dataclasses import replace
from pathlib import Path

from vicompare.config.experiment import Experiment
from vicompare.execution.isolation import PLOTTING
from vicompare.execution.pool import Pool
from vicompare.pipeline.inputs.reading import Inputs, read_inputs
from vicompare.pipeline.inputs.variables import idle_elements
from vicompare.pipeline.plan import Plan, Request, plan_fits
from vicompare.report import page
from vicompare.results import files
from vicompare.results.datasets import DatasetsResults
from vicompare.results.folder import check_free, files_in, replacing
from vicompare.results.records import Provenance, Results
from vicompare.results.stan_csv import chain_file, config_file
from vicompare.runs.cache import keep_run, restore_run
from vicompare.runs.drawing import start_drawing
from vicompare.runs.options import RunOptions, provenance_of
from vicompare.toolchain.programs import cached_executable


def run_experiment(
    experiment: Experiment, folder: Path, pool: Pool, options: RunOptions
) -> Results | DatasetsResults:
    if experiment.settings.datasets is None:
        if options.dataset is not None:
            raise experiment.error("datasets", "--dataset needs `datasets` in the config.")
        inputs = read_inputs(experiment, pool.toolchain, pool.progress)
    else:
        from vicompare.runs import many_datasets

        if options.dataset is None:
            if experiment.settings.export:
                raise experiment.error("export", "export takes one data set. Add --dataset NAME.")
            return many_datasets.run_datasets(experiment, folder, pool, options)
        inputs = many_datasets.inputs_of(experiment, options.dataset, pool)
    return _run(inputs, folder, pool, options)


def _run(inputs: Inputs, folder: Path, pool: Pool, options: RunOptions) -> Results:
    experiment, provenance = inputs.experiment, provenance_of(inputs, options)
    request = Request(repeats=experiment.settings.repeats, read_cache=options.use_cache)
    plan, export = plan_fits(inputs, request), experiment.to_export()
    names = [*_own_files(inputs, options), *_planned_files(plan, bool(export))]
    check_free(folder, names, experiment.reference_files)
    shown = (experiment.title, inputs.program.paths, inputs.levels, inputs.labels, inputs.notes)
    asked = experiment.asked(), _can_compare_engines(inputs)
    key = inputs.key("run", experiment.resolved(), asked, inputs.hashes, shown, options.report)
    with replacing(folder) as staged:
        if stored := restore_run(key, staged) if options.use_cache else None:
            pool.progress.say(f"{experiment.label} is unchanged: every fit is in the cache.")
            results, figures = _restamped(staged, provenance), page.figures_from_text(stored)
        else:
            pool.server.start([PLOTTING] if options.report else [])
            from vicompare.report.panels import plan_panels

            results, lasting = _compare(inputs, staged, pool, request, options)
            drawn = start_drawing(plan_panels(results, staged) if options.report else [], pool)
            files.write_text_files(staged, results)
            figures = drawn()
            if lasting:
                keep_run(key, staged, page.figures_text(figures))
        if export:
            from vicompare.runs.export import with_export

            results = with_export(results, export, inputs, staged, pool)
            files.write_text_files(staged, results)
        if options.report:
            files.write_texts(staged, {files.REPORT_FILE: page.report_page(results, figures)})
        pool.check_running()
    return results


def _can_compare_engines(inputs: Inputs) -> bool:
    """A run from before the program was compiled has not been checked against it."""
    interpreted = inputs.experiment.settings.engine == "interpreted"
    return interpreted and cached_executable(inputs.program, inputs.toolchain) is not None


def _compare(
    inputs: Inputs, staged: Path, pool: Pool, request: Request, options: RunOptions
) -> tuple[Results, bool]:
    # Here, since an unchanged re-run needs none of it, and the server is loading meanwhile.
    from vicompare.methods.nested.suiting import suggested_for
    from vicompare.pipeline.comparison import compare_methods
    from vicompare.runs.fit_files import FitWriter

    provenance = provenance_of(inputs, options)
    found = compare_methods(inputs, pool, request, FitWriter(staged, inputs))
    idle = idle_elements(inputs.experiment, found.names)
    results = Results(
        title=inputs.experiment.title,
        provenance=provenance,
        reference=found.reference,
        methods=found.methods,
        fits=found.fits,
        pairs=found.pairs,
        files=sorted([*files_in(staged), *_own_files(inputs, options)]),
        engine=found.built.engine,
        suggested=suggested_for(inputs.program, found.sizes),
        notes=list(filter(None, [*inputs.notes, *idle, found.built.note])),
        levels=inputs.levels,
        labels=inputs.labels,
    )
    return results, found.lasting


def _restamped(staged: Path, provenance: Provenance) -> Results:
    results = files.read_results(staged)
    assert isinstance(results, Results)
    fits = [replace(fit, cached=fit.seed is not None) for fit in results.fits]
    results = replace(results, provenance=provenance, fits=fits)
    files.write_text_files(staged, results)
    return results


def _own_files(inputs: Inputs, options: RunOptions) -> list[str]:
    """Those that belong to no one fit."""
    names = [files.RESULTS_FILE, files.SUMMARY_FILE, files.COMPARISON_FILE]
    names += map(files.levels_file, inputs.levels)
    return [*names, files.REPORT_FILE] if options.report else names


def _planned_files(plan: Plan, exporting: bool) -> list[str]:
    names = [files.draws_file(plan.reference.method)] if plan.reference else []
    for (name, repeat), fit in plan.fits.items():
        names += [files.log_file(name, repeat), files.draws_file(name)]
        names += [chain_file(name, 1), config_file(name)] if exporting else []
        if fit.entry.quick or fit.entry.options.starts_from:
            names += [files.metric_file(name), files.inits_file(name, 1)]
    return list(dict.fromkeys(names))
