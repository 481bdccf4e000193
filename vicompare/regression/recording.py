"""Recording a baseline: what is refused, and what has moved since the last one."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vicompare.common.errors import UserError
from vicompare.common.names import base_of
from vicompare.common.progress import Progress
from vicompare.config.experiment import Experiment
from vicompare.execution.pool import Pool
from vicompare.fit import FitFailed
from vicompare.pipeline.inputs.reading import Inputs, read_inputs
from vicompare.regression.baseline import (
    BULK,
    Baseline,
    NewerBaseline,
    baseline_path,
    baseline_text,
    read_baseline,
    spread_over,
    write_baseline,
)
from vicompare.regression.checking import compare_refit, differences
from vicompare.regression.correlations import strongest
from vicompare.regression.findings import Findings
from vicompare.regression.modes import element_with_second_mode
from vicompare.regression.points import keep_points, program_at
from vicompare.regression.snapshot import (
    Snapshot,
    check_tolerance_names,
    refuse_datasets,
    take_snapshot,
)

# Draws fill the file to so many bytes for each parameter, counted within these limits. With their
# densities that is under 1 MB for 1,000.
_BYTES_EACH, _COUNTED = 950, (1000, 5000)
_LEAST_ROOM = 200_000  # for the draws, however many variables are derived from them
_MOST_OF_LEAD, _MOST_OF_OTHERS = 10_000, 200  # variables, at 170 bytes each


class Refused(UserError):
    """The fits ran, but are no fit basis for later checks."""

    status = 1


@dataclass(frozen=True)
class Recorded:
    findings: Findings  # against the earlier baseline, or else against itself
    had_one: bool
    written: bool


def record(experiment: Experiment, pool: Pool, force: bool) -> Recorded:
    refuse_datasets(experiment)
    earlier = _earlier(experiment.path, force, pool.progress)
    inputs = read_inputs(experiment, pool.toolchain, pool.progress)
    check_tolerance_names(inputs, inputs.wanted, base_of)
    snapshot = take_snapshot(inputs, pool, use_cache=True)
    baseline = snapshot.baseline
    if not any(method.successes for method in baseline.methods.values()):
        reason = next(iter(baseline.methods.values())).reason
        raise Refused(f"{experiment.path}: no baseline recorded, since every fit failed. {reason}")
    if (objections := baseline.objections) and not force:
        raise Refused(
            f"{experiment.path}: no baseline recorded. {' '.join(objections)} "
            "Mend that, or record it anyway with --force."
        )
    checks = compare_refit(earlier or baseline, snapshot, experiment.settings.check, None)
    findings = Findings(checks, differences(earlier or baseline, inputs), labels=inputs.labels)
    # On another machine the same seed gives other draws, which is no reason to change the file.
    stands = earlier and not earlier.objections and _made_from(earlier) == _made_from(baseline)
    if stands and not force and not findings.regressed:
        return Recorded(findings, had_one=True, written=False)
    baseline = _bounded(baseline)
    if snapshot.chains and not objections:
        baseline = _with_draws(baseline, snapshot, inputs, pool)
    pool.check_running()
    write_baseline(experiment.path, baseline)
    return Recorded(findings, had_one=bool(earlier), written=True)


def _made_from(baseline: Baseline) -> tuple[object, ...]:
    methods = {name: (method.fits, method.options) for name, method in baseline.methods.items()}
    return baseline.seed, baseline.hashes, baseline.versions, methods


def _bounded(baseline: Baseline) -> Baseline:
    """The other methods' verdicts against the first guard the variables that they leave out."""
    lead, methods = baseline.chains or next(iter(baseline.methods)), {}
    no_bulk = dict.fromkeys(f"{name}{end}" for name in BULK for end in ("", "_se"))
    for name, method in baseline.methods.items():
        rows, most = method.variables, _MOST_OF_LEAD if name == lead else _MOST_OF_OTHERS
        kept = {
            # Only a tail that has a say in the sd can prove heavy in a refit.
            variable: row if (row := rows[variable]).stretched else row.model_copy(update=no_bulk)
            for variable in spread_over(rows, most)
        }
        update = {"variables": kept, "omitted": len(rows) - len(kept)}
        methods[name] = method.model_copy(update=update)
    return baseline.model_copy(update={"methods": methods})


def _with_draws(baseline: Baseline, snapshot: Snapshot, inputs: Inputs, pool: Pool) -> Baseline:
    assert snapshot.chains
    correlations = strongest(snapshot.sample, baseline.methods[baseline.chains].variables)
    baseline = baseline.model_copy(update={"correlations": correlations})
    try:
        with program_at(inputs, snapshot.built, pool) as at:
            size = _BYTES_EACH * int(np.clip(len(at.coordinate_names), *_COUNTED))
            room = max(size - len(baseline_text(baseline)), _LEAST_ROOM)
            points = keep_points(inputs, at, snapshot.chains, room)
            if missed := element_with_second_mode(at, points):
                pool.progress.warn(f"The chains missed a second mode, along {missed}.")
                points = points.model_copy(update={"missed_mode": missed})
    except FitFailed as error:
        pool.progress.warn(f"{error} So `check --fast` will refit after any edit.")
        return baseline
    return baseline.model_copy(update={"points": points})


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
