"""One experiment against its baseline."""

from vicompare.config.experiment import Experiment
from vicompare.execution.pool import Pool
from vicompare.pipeline.inputs.reading import read_inputs
from vicompare.regression.baseline import read_baseline
from vicompare.regression.changes import Findings, find_changes
from vicompare.regression.snapshot import refuse_datasets, take_snapshot


def check_experiment(experiment: Experiment, pool: Pool, *, fast: bool = False) -> Findings:
    refuse_datasets(experiment)
    recorded = read_baseline(experiment.path)
    inputs = read_inputs(experiment, pool.toolchain, pool.progress)
    refit = take_snapshot(inputs, pool, use_cache=False)
    return find_changes(recorded, refit, experiment.settings.check)
