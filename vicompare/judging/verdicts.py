"""From errors to a verdict, and from MCMC diagnostics to whether a reference can be trusted."""

import math
from collections.abc import Sequence

import numpy as np

from vicompare.common.errors import counted
from vicompare.config.schema import Band, Thresholds
from vicompare.fit import Array
from vicompare.metrics.accuracy import Errors
from vicompare.metrics.summary import Summary
from vicompare.results.records import Grade, Health

# Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021) recommend the first of each pair.
RHAT_CAUTION, RHAT_LIMIT = 1.01, 1.05
ESS_CAUTION, ESS_LIMIT = 400, 100
DIVERGENT_LIMIT = 0.01


def grade(errors: Errors, thresholds: Thresholds, shift: float = 0) -> Grade:
    """The worst variable's verdict, with every error moved outwards by `shift` standard errors."""
    if errors.broken.any():
        return "poor"
    judged = ~np.isnan(errors.mean_error) & ~np.isnan(errors.sd_ratio)
    if not judged.any():
        return "unknown"
    mean_error = (errors.mean_error + shift * np.nan_to_num(errors.mean_error_se))[judged]
    ratio = (errors.sd_ratio if shift > 0 else errors.sure_sd_ratio)[judged]
    margin = shift * np.nan_to_num(errors.sd_ratio_se[judged])

    def within(band: Band) -> bool:
        low, high = band.sd_ratio
        inside = (
            (mean_error <= band.mean_error) & (ratio - margin >= low) & (ratio + margin <= high)
        )
        return bool(inside.all())

    return "good" if within(thresholds.good) else "fair" if within(thresholds.fair) else "poor"


def severities(mean_error: Array, sd_ratio: Array, thresholds: Thresholds) -> tuple[Array, Array]:
    """The two errors on one scale: 1 at the edge of `good`, and 2 at the edge of `fair`."""

    def scaled(error: Array, good: float, fair: float) -> Array:
        beyond = np.where(
            error <= fair, 1 + (error - good) / max(fair - good, 1e-9), 2 * error / fair
        )
        return np.nan_to_num(np.where(error <= good, error / good, beyond))

    good, fair = thresholds.good, thresholds.fair
    (good_low, good_high), (fair_low, fair_high) = good.sd_ratio, fair.sd_ratio
    narrow = scaled(1 / np.maximum(sd_ratio, 1e-150) - 1, 1 / good_low - 1, 1 / fair_low - 1)
    wide = scaled(sd_ratio - 1, good_high - 1, fair_high - 1)
    return scaled(mean_error, good.mean_error, fair.mean_error), np.maximum(narrow, wide)


def khat_threshold(draws: int) -> float:
    """Vehtari, Simpson, Gelman, Yao and Gabry (2024)."""
    return min(1 - 1 / math.log10(draws), 0.7)


def judge_chains(names: Sequence[str], summary: Summary, divergent: Array | None) -> Health:
    if np.isnan(summary.ess_bulk).all():
        finding = "the chains are too short, or never moved"
        return Health("untrustworthy", [finding], "more `draws`, or other `inits`")
    rhat = np.nan_to_num(summary.rhat, nan=0, posinf=1e9)
    bulk, tail = (np.nan_to_num(ess, nan=np.inf) for ess in (summary.ess_bulk, summary.ess_tail))
    divergences = None if divergent is None else int(divergent.sum())
    share = 0.0 if divergent is None else float(divergent.mean())

    findings, remedies = [], []
    if divergences:
        findings.append(f"{counted(divergences, 'divergence')} ({share:.2%})")
        remedies.append("a higher `adapt_delta` or a non-centred parameterisation")
    if rhat.max() > RHAT_CAUTION:
        findings.append(f"R-hat is {rhat.max():.4g} for {names[int(rhat.argmax())]}")
    for label, ess in (("bulk", bulk), ("tail", tail)):
        if ess.min() < ESS_CAUTION:
            findings.append(f"{label} ESS is {int(ess.min())} for {names[int(ess.argmin())]}")
    if len(findings) > bool(divergences):
        remedies.append("more `draws` and `iter_warmup`")
    if rhat.max() > RHAT_LIMIT:
        if not divergences:
            remedies.append("a non-centred parameterisation")
        remedies.append("priors that identify every parameter (for a mixture, `relabel`)")
    lost = rhat.max() > RHAT_LIMIT or bulk.min() < ESS_LIMIT or share > DIVERGENT_LIMIT
    return Health(
        "untrustworthy" if lost else "caution" if findings else "healthy",
        findings,
        "; or ".join(remedies),
        float(rhat.max()) or None,
        float(bulk.min()),
        float(tail.min()) if np.isfinite(tail.min()) else None,
        divergences,
    )
