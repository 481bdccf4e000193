"""Importance weights."""

import numpy as np

from vicompare.fit import Array

HARMLESS_SHARE = 0.9  # a high k-hat does no harm if the weights are worth this share of the draws


def effective_draws(log_ratios: Array) -> float:
    """How many equally weighted draws these importance weights are worth (Kish)."""
    usable = log_ratios[np.isfinite(log_ratios)]
    weights = np.exp(usable - usable.max()) if len(usable) else usable
    return float(weights.sum() ** 2 / (weights @ weights)) if len(usable) else 0.0


def barely_vary(log_ratios: Array) -> bool:
    return effective_draws(log_ratios) > HARMLESS_SHARE * len(log_ratios)


def log_total(logs: Array) -> float:
    """Of their exponentials. LOO calls it twice an observation, so SciPy's checks would tell."""
    top = logs.max()
    return float(top + np.log(np.exp(logs - top).sum()))
