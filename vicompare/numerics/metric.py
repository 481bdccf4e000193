"""An inverse metric for NUTS, from points and the gradients at them.

It is the geometric mean of the points' covariance and the inverse of the gradients', which
minimises the Fisher divergence, as in the nutpie sampler. For a Gaussian that is
the exact covariance wherever the points lie, so even a mean-field fit yields the correlations.
"""

import numpy as np

from vicompare.fit import Array

LARGEST_DENSE = 500  # parameters
_ALWAYS_DENSE = 50
_RIDGE = 1e-10


def fitted_metric(points: Array, gradients: Array, dense: bool | None = None) -> Array | None:
    """Variances or a covariance; by default whichever is faster. None if nothing varies."""
    spread, steepness = points.std(axis=0), gradients.std(axis=0)
    with np.errstate(all="ignore"):
        variances = np.where(steepness > 0, spread / steepness, spread**2)
    if not (np.isfinite(variances).all() and (variances > 0).all()):
        return None
    count, size = points.shape
    if dense is False or count < 2 * size or (size > LARGEST_DENSE and not dense):
        return np.diag(variances) if dense else variances
    scale = np.sqrt(variances)
    shape = _geometric_mean(_covariance(points / scale), _covariance(gradients * scale))
    low, high = np.linalg.eigvalsh(shape)[[0, -1]]
    if not low > 1e-13 * high:
        return np.diag(variances) if dense else variances
    # The steps that it saves grow as the root of the condition; their price, as size squared.
    if dense or size <= _ALWAYS_DENSE or np.sqrt(high / low) > 2 + (size / 70) ** 2:
        return np.asarray((shape + shape.T) / 2 * np.outer(scale, scale))
    return variances


def scales_of(metric: Array) -> Array:
    return np.sqrt(metric if metric.ndim == 1 else np.diag(metric))


def distance_to_bulk(gradients: Array, metric: Array) -> float:
    """In sds, by a Newton step: over the posterior, the gradient averages zero."""
    slope = gradients.mean(axis=0)
    step = metric * slope if metric.ndim == 1 else metric @ slope
    return float(np.abs(step / scales_of(metric)).max())


def change_between(old: Array, new: Array) -> float:
    """The largest factor by which the scale differs in any direction."""
    if old.ndim == new.ndim == 1:
        ratios = new / old
    else:
        first, second = (m if m.ndim == 2 else np.diag(m) for m in (old, new))
        factor = np.linalg.cholesky(first)
        ratios = np.linalg.eigvalsh(np.linalg.solve(factor, np.linalg.solve(factor, second).T))
    return float(np.sqrt(max(ratios.max(), 1 / max(ratios.min(), 1e-300))))


def _covariance(rows: Array) -> Array:
    return np.asarray(np.atleast_2d(np.cov(rows, rowvar=False)) + _RIDGE * np.eye(rows.shape[1]))


def _geometric_mean(covariance: Array, precision: Array) -> Array:
    root, inverse_root = _power(precision, 0.5), _power(precision, -0.5)
    return np.asarray(inverse_root @ _power(root @ covariance @ root, 0.5) @ inverse_root)


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.maximum(values, 1e-30) ** exponent @ vectors.T)
