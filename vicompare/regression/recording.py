"""Recording a baseline: what is refused, and what has moved since the last one."""

from pathlib import Path

from vicompare.common.errors import UserError, listed
from vicompare.common.progress import Progress
from vicompare.config.experiment import Experiment
from vicompare.execution.pool import Pool
from vicompare.pipeline.inputs.reading import read_inputs
from vicompare.regression.baseline import (
    Baseline,
    NewerBaseline,
    baseline_path,
    read_baseline,
    write_baseline,
)
from vicompare.regression.changes import Findings, find_changes
from vicompare.regression.snapshot import refuse_datasets, take_snapshot


class Refused(UserError):
    """The fits ran, but are no fit basis for later checks."""

    status = 1


def record(experiment: Experiment, pool: Pool, force: bool) -> tuple[Findings, bool]:
    """The new baseline against the earlier one, if there was one, or else against itself."""
    refuse_datasets(experiment)
    earlier = _earlier(experiment.path, force, pool.progress)
    inputs = read_inputs(experiment, pool.toolchain, pool.progress)
    baseline = take_snapshot(inputs, pool, use_cache=True)
    if not any(method.successes for method in baseline.methods.values()):
        reason = next(iter(baseline.methods.values())).reason
        raise Refused(f"{experiment.path}: no baseline recorded, since every fit failed. {reason}")
    if (objections := _objections(baseline)) and not force:
        raise Refused(
            f"{experiment.path}: no baseline recorded. {' '.join(objections)} "
            "Mend that, or record it anyway with --force."
        )
    pool.check_running()
    write_baseline(experiment.path, baseline)
    return find_changes(earlier or baseline, baseline, experiment.settings.check), bool(earlier)


def _earlier(config: Path, force: bool, progress: Progress) -> Baseline | None:
    if not baseline_path(config).exists():
        return None
    try:
        return read_baseline(config)
    except NewerBaseline as error:
        if not force:
            raise UserError(f"{error} Or replace the file with --force.") from None
    except UserError:
        progress.warn(f"{baseline_path(config)} is damaged and will be replaced.")
    return None


def _objections(baseline: Baseline) -> list[str]:
    objections = []
    for name, method in baseline.methods.items():
        if method.kind == "chains" and method.failures:
            objections.append(f"{name} failed: {method.reason}")
        elif method.health == "untrustworthy":
            objections.append(f"{name} cannot be trusted: {method.reason}")
        if spoilt := [variable for variable, row in method.variables.items() if row.nan_fits]:
            objections.append(f"{name} has NaN draws in {listed(spoilt, 3)}.")
    return objections
