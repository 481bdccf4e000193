"""Fitting coordinates to draws and their gradients, by the Fisher divergence.

A standard normal's gradient is minus its point, so the loss is the square of their sum. For a
Gaussian posterior the fit is exact wherever the points lie: even a mean-field fit gives the
correlations. The metric is that of nutpie's low-rank mode.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from vicompare.common.names import base_of
from vicompare.fit import Array
from vicompare.pipeline.chains.coordinates import Coordinates, Metric, Stage, unskewed

MOST_DIRECTIONS = 50  # each adds four operations a parameter to every gradient
WORTH_STRETCHING = 1.3  # a scale that is off by less costs NUTS little
_MOST_PARENTS = 16  # each has three weights in every later coordinate
_ROWS_PER_FEATURE = 8  # with fewer draws, the stages are not tried
_PASSES = 7  # five fit an exact funnel; a spline with much data gains from more
_VAGUE = 10  # the prior variance of B and F for the constant feature, in spreads
# The skews that are tried: where they bend and over what width, in spreads, and c over b.
_BENDS, _BEND_WIDTHS, _SKEWS = (-1, -0.5, 0, 0.5, 1), (0.5, 1), (-0.8, -0.6, -0.3, 0.3, 0.6, 0.8)
_SKEW_PRICE = 10  # rows' worth of the loss, about what the best of them gains by chance
_DIRECTIONS_CHECKED = 10
_STEEPEST = 10  # times the median row; a normal's draws never are
_BLOCK = 1000  # coordinates at a time, which bounds the memory
_TINY = 1e-9


@dataclass(frozen=True)
class Split:
    """The coordinates in the order of the stages. All but the last group are parents."""

    order: NDArray[np.intp]
    ends: tuple[int, ...]  # of the scales, the other scalars, the short vectors and the rest

    @classmethod
    def of(cls, names: Sequence[str], bounded: Collection[str]) -> "Split":
        """A short vector is both a parent and a child, so a factor of six levels is no problem."""
        variables = [base_of(name) for name in names]
        sizes, groups, room = Counter(variables), {}, _MOST_PARENTS
        for name in sorted(
            sizes, key=lambda name: (sizes[name] > 1 and name not in bounded, sizes[name])
        ):
            if (room := room - sizes[name]) >= 0:
                groups[name] = 0 if name in bounded else 1 if sizes[name] == 1 else 2
        group = np.array([groups.get(name, 3) for name in variables])
        ends = np.bincount(group, minlength=4).cumsum()
        return cls(np.argsort(group, kind="stable"), tuple(ends.tolist()))


@np.errstate(all="ignore")
def learn(
    points: Array,
    gradients: Array,
    split: Split | None,
    directions: int = MOST_DIRECTIONS,
    earlier: Coordinates | None = None,
) -> Coordinates:
    """The first quarter of the rows, the newest, picks among new stages, earlier ones and none."""
    # A funnel's neck is steep only until it is mapped, and its draws teach the most.
    kept = _is_typical(earlier.whitened(points, gradients)[1] if earlier else gradients)
    points, gradients = points[kept], gradients[kept]
    order = split.order if split else np.arange(points.shape[1])
    centre, spread = points.mean(axis=0)[order], _or_one(points.std(axis=0))[order]
    plain = Coordinates(order=order, centre=centre, spread=spread, metric=_diagonal(points, points))
    candidates = [plain]
    held, seen = slice(len(points) // 4), slice(len(points) // 4, None)
    if split and (stages := _stages(*plain.unstaged(points[seen], gradients[seen]), split)):
        candidates.append(replace(plain, stages=stages))
    if earlier and earlier.stages:
        candidates.append(replace(earlier, skew=plain.skew))

    def with_metric(coordinates: Coordinates, rows: slice) -> Coordinates:
        z, slopes = typical(*coordinates.unstaged(points[rows], gradients[rows]))
        return replace(coordinates, metric=fitted_metric(z, slopes, directions))

    def divergence(coordinates: Coordinates) -> float:
        w, slopes = with_metric(coordinates, seen).whitened(points[held], gradients[held])
        return float(np.nan_to_num(((w + slopes) ** 2).sum(), nan=np.inf))

    best = min(candidates, key=divergence) if len(candidates) > 1 else plain
    if split:
        z, slopes = typical(*best.unstaged(points, gradients))
        best = replace(best, skew=_skew(z[:, : split.ends[0]], slopes[:, : split.ends[0]]))
    return with_metric(best, slice(None))


@np.errstate(all="ignore")
def misfit(coordinates: Coordinates, points: Array, gradients: Array) -> float:
    """The largest factor by which a scale is off at these draws. Drifting draws add to it."""
    w, slopes = coordinates.whitened(points, gradients)
    if not np.isfinite(w + slopes).all():
        return np.inf
    drift = np.abs(slopes.mean(axis=0)).max()  # in sds; over the posterior it averages zero
    metric = fitted_metric(*typical(w, slopes), _DIRECTIONS_CHECKED)
    return float(max(np.exp(np.abs(np.log([*metric.scale, *metric.stretch])).max()), drift))


def typical(points: Array, gradients: Array) -> tuple[Array, Array]:
    kept = _is_typical(gradients)
    return points[kept], gradients[kept]


@np.errstate(all="ignore")
def _is_typical(gradients: Array) -> NDArray[np.bool_]:
    """Not the rows whose gradients would swamp the rest, as a lagging chain's do."""
    offsets = np.abs(gradients - np.median(gradients, axis=0))
    steepness = np.nan_to_num(offsets / np.median(offsets, axis=0), posinf=0).max(axis=1)
    return np.asarray(steepness <= _STEEPEST * np.median(steepness))


@np.errstate(all="ignore")
def fitted_metric(
    points: Array, gradients: Array, most: int, least_stretch: float = WORTH_STRETCHING
) -> Metric:
    """The geometric mean of the points' covariance and the inverse of the gradients'."""
    diagonal = _diagonal(points, gradients)
    points, gradients = diagonal.whitened(points, gradients - gradients.mean(axis=0))
    basis = _leading_directions(points + gradients, min(most, len(points) // 3))
    if not basis.size:
        return diagonal
    covariance, precision = (
        rows.T @ rows / len(rows) + _TINY * np.eye(basis.shape[1])
        for rows in (points @ basis, gradients @ basis)
    )
    root, inverse_root = _power(precision, 0.5), _power(precision, -0.5)
    variances, vectors = np.linalg.eigh(
        inverse_root @ _power(root @ covariance @ root, 0.5) @ inverse_root
    )
    kept = np.abs(np.log(variances)) / 2 > np.log(least_stretch)
    return replace(diagonal, directions=basis @ vectors[:, kept], stretch=np.sqrt(variances[kept]))


def _diagonal(points: Array, gradients: Array) -> Metric:
    spread, steepness = points.std(axis=0), gradients.std(axis=0)
    scale = _or_one(np.where(steepness > 0, np.sqrt(spread / steepness), spread))
    none = np.empty((len(scale), 0))
    return Metric(shift=points.mean(axis=0), scale=scale, directions=none, stretch=np.empty(0))


def _or_one(scales: Array) -> Array:
    """A chain that never moved tells nothing."""
    return np.where(np.isfinite(scales) & (scales > 0), scales, 1)


def _leading_directions(residuals: Array, count: int) -> Array:
    """The residual is zero in every direction whose scale is right, so these are the worst."""
    rows, size = residuals.shape
    if size <= count:
        return np.eye(size)
    if size <= rows:
        return np.linalg.eigh(residuals.T @ residuals)[1][:, size - count :]
    leading = np.linalg.eigh(residuals @ residuals.T)[1][:, rows - count :]
    return np.asarray(np.linalg.qr(residuals.T @ leading)[0])


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.maximum(values, _TINY**2) ** exponent @ vectors.T)


def _skew(y: Array, gradients: Array) -> Array:
    """For each column, the one of a few skews that leaves its gradient most nearly linear."""
    shapes = [(a, b, b * share) for a in _BENDS for b in _BEND_WIDTHS for share in _SKEWS]
    skews = np.array([(0, 1, 0), *shapes])
    z, slopes = (
        part - part.mean(axis=0) for part in unskewed(y[..., None], gradients[..., None], skews)
    )
    losses = z.std(axis=0) * slopes.std(axis=0) + (z * slopes).mean(axis=0)
    losses[:, 0] *= 1 - _SKEW_PRICE / len(y)
    return np.asarray(skews[np.nan_to_num(losses, nan=np.inf).argmin(axis=1)])


def _stages(y: Array, gradients: Array, split: Split) -> tuple[Stage, ...]:
    """The last first, since an earlier stage needs the gradient with the later ones undone."""
    stages: list[Stage] = []
    for first, end in reversed(list(zip(split.ends, split.ends[1:], strict=False))):
        if not 0 < first < end:
            continue
        stage = Stage(span=slice(first, end), parents=first, scales=split.ends[0], weights=y[:0])
        features = stage.features(y)
        if len(y) < _ROWS_PER_FEATURE * features.shape[1]:
            return ()
        blocks = [slice(start, min(start + _BLOCK, end)) for start in range(first, end, _BLOCK)]
        try:
            weights = [_weights(features, y[:, block], gradients[:, block]) for block in blocks]
        except np.linalg.LinAlgError:
            return ()
        stages.insert(0, replace(stage, weights=np.concatenate(weights, axis=2)))
        stages[0].undo(y, gradients)
    return tuple(stages)


def _weights(features: Array, y: Array, gradients: Array) -> Array:
    """Given D the loss is quadratic in B and F. Given those, a Gauss-Newton step improves D.

    Each feature's weights have a normal prior whose variance is learned across the coordinates,
    so a feature that matters to none drops out, and adds no noise to its parent's gradient.
    """
    (rows, count), size = features.shape, y.shape[1]
    means = np.r_[0, features[:, 1:].mean(axis=0)]
    f = features - means
    pairs = (f[:, :, None] * f[:, None]).reshape(rows, -1)

    def gram(weight: Array) -> Array:
        return (weight.T @ pairs).reshape(-1, count, count)

    def solve(matrix: Array, target: Array, ridge: Array) -> Array:
        np.einsum("...ii->...i", matrix)[...] += ridge
        return np.asarray(np.linalg.solve(matrix, target[..., None])[..., 0].T)

    weights, prior, units = np.zeros((3, count, size)), np.ones((3, count)), np.ones((3, 1, size))
    weights[1, 0], prior[::2, 0] = np.log(_diagonal(y, gradients).scale), _VAGUE
    normal, noise = np.empty((size, 2 * count, 2 * count)), np.ones(size)
    for turn in range(_PASSES + 1):
        units[2] = np.exp(2 * weights[1, 0])  # F moves a coordinate by so many widths
        ridge = np.moveaxis((noise + _TINY) * units / prior[..., None], 2, 0)
        inverse = np.exp(-f @ weights[1])
        slope = gradients / inverse
        target = slope + y * inverse
        normal[:, :count, :count], normal[:, count:, count:] = gram(inverse**2), f.T @ f
        normal[:, :count, count:] = normal[:, count:, :count] = gram(inverse)
        sums = np.hstack([(target * inverse).T @ f, target.T @ f])
        weights[::2] = solve(normal, sums, ridge[:, ::2].reshape(size, -1)).reshape(2, count, size)
        if turn == _PASSES:
            break
        inner = (y - f @ weights[0]) * inverse
        residual, change = slope + inner - f @ weights[2], slope - inner
        noise = (residual**2).mean(axis=0)
        pull = (residual * change).T @ f + ridge[:, 1] * weights[1].T
        # Less the curvature that B and F will take up, or D would only creep.
        cross = np.concatenate([gram(change * inverse), gram(change)], axis=1)
        curvature = gram(change**2) - cross.swapaxes(1, 2) @ np.linalg.solve(normal, cross)
        step = solve(curvature, -pull, ridge[:, 1])
        weights[1] += step / np.maximum(np.abs(f @ step).max(axis=0), 1)
        if turn:
            prior[:, 1:] = (weights[:, 1:] ** 2 * units).mean(axis=2) + _TINY
    weights[:, 0] -= means @ weights
    return weights
