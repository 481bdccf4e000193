"""An experiment on many data sets, from its config to a results folder."""

from dataclasses import replace
from pathlib import Path

from vicompare.common.errors import UserError
from vicompare.config.experiment import Experiment
from vicompare.execution.isolation import PLOTTING
from vicompare.execution.pool import Pool
from vicompare.judging.calibration import calibrate
from vicompare.pipeline.datasets import ranking
from vicompare.pipeline.datasets.comparing import DEAR_FIT, DatasetsComparison, Reduced
from vicompare.pipeline.datasets.sources import find_datasets
from vicompare.pipeline.inputs.reading import Inputs, read_without_data
from vicompare.pipeline.plan import Request, plan_fits
from vicompare.report.datasets import datasets_page, plan_panels
from vicompare.results import files
from vicompare.results.datasets import CALIBRATION_FILE, DATASETS_FILE, DatasetsResults
from vicompare.results.folder import check_free, replacing
from vicompare.runs.drawing import start_drawing
from vicompare.runs.options import RunOptions, provenance_of

_NOTES_SHOWN = 3


def inputs_of(experiment: Experiment, name: str, pool: Pool) -> Inputs:
    """Those of one data set, as an ordinary experiment."""
    settings = experiment.settings.model_copy(update={"title": f"{experiment.title}: {name}"})
    bare = read_without_data(replace(experiment, settings=settings), pool.toolchain, pool.progress)
    return find_datasets(bare, pool).named(name).load()[0]


def run_datasets(
    experiment: Experiment, folder: Path, pool: Pool, options: RunOptions
) -> DatasetsResults:
    inputs = read_without_data(experiment, pool.toolchain, pool.progress)
    request = Request(
        repeats=experiment.settings.repeats,
        read_cache=options.use_cache,
        cache_from=DEAR_FIT,
        outputs=False,
        confirm=False,  # each data set is a fresh trial already
    )
    plan, names = plan_fits(inputs, request), _files(experiment, options)
    check_free(folder, names)
    pool.server.start([ranking.__name__, PLOTTING] if options.report else [ranking.__name__])
    datasets, comparison = find_datasets(inputs, pool), DatasetsComparison(pool, request)
    found = comparison.run(datasets.all, f"Fitting {experiment.label}")
    if comparison.built is None or all(each.result.error for each in found):
        raise UserError(f"No data set could be used. The first: {found[0].result.error}")

    provenance = provenance_of(inputs, options)
    generator = datasets.generator.program.as_written() if datasets.generator else {}
    results = DatasetsResults(
        title=experiment.title,
        provenance=replace(
            provenance,
            program=provenance.program | {f"generator: {n}": text for n, text in generator.items()},
            hashes={"program": provenance.hashes["program"]},
        ),
        reference=experiment.reference_method,
        methods=plan.methods,
        datasets=[each.result for each in found],
        simulated=bool(generator),
        calibration=[
            row
            for name in (method.name for method in plan.methods)
            for row in calibrate(name, [each.ranks[name] for each in found if name in each.ranks])
        ],
        engine=comparison.built.engine,
        notes=[*(datasets.generator.caveats if datasets.generator else ()), *_notes(found)],
        files=names,
    )
    with replacing(folder) as staged:
        files.write_datasets_files(staged, results)
        if options.report:
            figures = start_drawing(plan_panels(results), pool)()
            files.write_texts(staged, {files.REPORT_FILE: datasets_page(results, figures)})
        pool.check_running()
    return results


def _files(experiment: Experiment, options: RunOptions) -> list[str]:
    names = [files.RESULTS_FILE, DATASETS_FILE]
    if experiment.settings.datasets and experiment.settings.datasets.simulate:
        names.append(CALIBRATION_FILE)
    return sorted([*names, files.REPORT_FILE] if options.report else names)


def _notes(found: list[Reduced]) -> list[str]:
    notes = list(dict.fromkeys(note for each in found for note in each.notes if note))
    if len(notes) <= _NOTES_SHOWN:
        return notes
    return [*notes[:_NOTES_SHOWN], f"There are {len(notes) - _NOTES_SHOWN:,} more such notes."]
