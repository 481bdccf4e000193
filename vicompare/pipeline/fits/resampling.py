"""`resample: true`: a fit's draws, drawn again by their Pareto-smoothed importance weights."""

import time
from dataclasses import replace

import numpy as np

from vicompare.common.storage import digest
from vicompare.fit import Fit
from vicompare.judging.verdicts import khat_threshold
from vicompare.metrics import arviz
from vicompare.numerics.weights import barely_vary, effective_draws
from vicompare.pipeline.fits.outcomes import Finished


def with_resampling(finished: Finished, seed: int) -> Finished:
    if finished.outcome.failure:
        return finished
    key = digest(finished.key, "resampled")
    return replace(finished, key=key, load=lambda: resampled(finished.load(), seed))


def resampled(fit: Fit, seed: int) -> Fit:
    if fit.corrected:
        return fit
    if fit.weights is None or (ratios := fit.weights.own) is None or not np.isfinite(ratios).any():
        warning = "Not resampled, since log p - log q is not known at its draws."
        return replace(fit, warnings=(*fit.warnings, warning))
    arviz.array_stats()  # its import is no part of the cost
    started, count, rng = time.thread_time(), len(ratios), np.random.default_rng(seed)
    weights, khat = arviz.smoothed_log_weights(ratios)
    # Systematic resampling adds the least noise.
    edges = np.cumsum(np.exp(weights))
    marks = (np.arange(count) + rng.random()) / count * edges[-1]
    rows = rng.permutation(np.searchsorted(edges, marks))
    worth, warnings = effective_draws(weights), fit.warnings
    # No figure is given: the k-hat that is shown comes from other draws, and would differ.
    if khat > khat_threshold(count) and not barely_vary(weights):
        warnings += ("Its importance weights are too uneven for resampling to be trusted.",)
    return replace(
        fit,
        draws=fit.draws[:, rows],
        columns={name: values[:, rows] for name, values in fit.columns.items()},
        cpu_seconds=fit.cpu_seconds + fit.weights.own_seconds + time.thread_time() - started,
        warnings=warnings,
        effective_draws=worth,
        weights=replace(fit.weights, own=None),
        corrected=True,
    )
