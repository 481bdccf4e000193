"""Refusing what cannot fit, and warning of what will be slow, before any fit."""

import json
import math
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np

from vicompare.common.names import split_index
from vicompare.common.progress import Progress
from vicompare.common.storage import cache_dir
from vicompare.config.entries import MethodEntry
from vicompare.methods import load_method
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.pipeline.preflight.probe import Probe

_COPIES_IN_MEMORY = 6  # of one fit's draws, at the peak of reading and comparing them
_QUADRATIC_WARNING = 1000  # parameters
_SLOW_GRADIENT = 1e-3  # seconds; default MCMC takes 100,000 or more of them


def check_size(inputs: Inputs, probe: Probe, progress: Progress) -> None:
    if probe.names is None:
        return
    check_memory(inputs, len(probe.names))
    _check_predictive(inputs, probe)
    warn_of_cost(inputs, sum(probe.sizes.values()), progress)
    if inputs.full_reference and probe.gradient_seconds > _SLOW_GRADIENT:
        progress.say("MCMC is set to take minutes or more. `--quick` gives verdicts sooner.")


def _check_predictive(inputs: Inputs, probe: Probe) -> None:
    experiment = inputs.experiment
    if (spec := experiment.settings.predictive) is None:
        return
    if empty := [name for name in inputs.predicted if name not in probe.predicted]:
        raise experiment.error("predictive", f"with this data {empty[0]} is empty. Check its size.")
    shapes = {name: split_index(last)[1] for name, last in probe.predicted.items()}
    if spec.observed and spec.replicates:
        observed = np.shape(json.loads(inputs.data).get(spec.observed, []))
        if observed != shapes[spec.replicates]:
            raise experiment.error(
                "predictive",
                f"{spec.replicates} has size {list(shapes[spec.replicates])} and {spec.observed} "
                f"has {list(observed)}. Name `replicates` of the same size as `observed`.",
            )
    values = sum(map(math.prod, shapes.values()))
    sizes = [4 * values * _rows(inputs, entry) for entry in experiment.methods]
    for needed, available, what in (
        (_COPIES_IN_MEMORY * max(sizes), _memory(), "memory"),
        (2 * sum(sizes), shutil.disk_usage(cache_dir()).free, "disk"),
    ):
        if needed > available:
            raise experiment.error(
                "predictive",
                f"its {values:,} values in each draw need about {needed / 1e9:,.0f} GB of {what}, "
                f"and there are {available / 1e9:.0f} GB. Lower `draws`, or drop `replicates`.",
            )


def _rows(inputs: Inputs, entry: MethodEntry) -> int:
    return max(inputs.draws_of(entry), load_method(entry.method).TRAITS.rows(entry.options))


def check_memory(inputs: Inputs, variables: int) -> None:
    available = _memory()
    for entry in inputs.experiment.methods:
        rows = _rows(inputs, entry)
        needed = rows * (variables + 8) * 8 * _COPIES_IN_MEMORY  # Stan adds columns of its own
        if needed > available:
            raise inputs.experiment.error(
                "draws",
                f"{rows:,} draws of {variables:,} variable(s) need about {needed / 1e9:,.0f} GB of "
                f"memory, and this machine has {available / 1e9:.0f} GB. Lower `draws`, or list "
                "fewer `variables`.",
            )


def warn_of_cost(inputs: Inputs, parameters: int, progress: Progress) -> None:
    for entry in inputs.experiment.methods:
        quadratic = load_method(entry.method).TRAITS.quadratic(entry.options)
        if quadratic and parameters >= _QUADRATIC_WARNING:
            progress.warn(
                f"The cost of {entry.name} grows with the square of the {parameters:,} parameters, "
                "or faster. It may take hours: set a `timeout`, or leave it out of `methods`."
            )


def _memory() -> int:
    import psutil

    total: int = psutil.virtual_memory().total
    with suppress(OSError, ValueError):  # a container's own limit
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total
