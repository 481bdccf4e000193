"""Importance weights."""

import numpy as np

from vicompare.fit import Array


def effective_draws(log_ratios: Array) -> float:
    """How many equally weighted draws these importance weights are worth (Kish)."""
    usable = log_ratios[np.isfinite(log_ratios)]
    weights = np.exp(usable - usable.max()) if len(usable) else usable
    return float(weights.sum() ** 2 / (weights @ weights)) if len(usable) else 0.0
