"""A heavy-tailed density over the globals that can be skewed, curved and funnel-shaped.

Each coordinate has a location and a log scale that depend on those before it, and a shape of its
own: a piecewise linear map of a Student t. Scales go first, since others' widths depend on them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, ndtr, stdtrit

from vicompare.fit import Array

_KNOTS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])  # Gaussian scores at which quantiles are matched
_MOST_BENDING = 8  # the first coordinates, on which later ones may depend more than linearly
_REACH = 2.5  # sds, beyond which that dependence is not extrapolated
_SIGNIFICANT = 3  # squared standard errors; keeping every feature doubles the cost of 30 globals
_NARROWEST_GAP = 1e-6  # between quantiles, so that the map can be inverted


@dataclass(frozen=True, kw_only=True)
class _Coordinate:
    location: Array  # coefficients of the features
    log_scale: Array
    quantiles: Array

    def place(self, linear: Array, bending: Array) -> tuple[Array, Array]:
        return linear @ self.location, np.exp(np.clip(bending @ self.log_scale, -4, 4))


@dataclass(frozen=True, kw_only=True)
class Proposal:
    centre: Array
    root: Array  # lower triangular; all else is in the coordinates that it whitens
    coordinates: tuple[_Coordinate, ...]

    @classmethod
    def around(cls, centre: Array, frame: Array) -> "Proposal":
        """The Student t whose scale matrix is frame @ frame.T."""
        size = len(centre)
        upper = np.linalg.qr(frame.T).R if size else frame
        coordinates = []
        for j in range(size):
            linear, bending = _features(np.zeros((1, j)), np.zeros((1, j)))
            zeros = {"location": 0 * linear[0], "log_scale": 0 * bending[0]}
            coordinates.append(_Coordinate(**zeros, quantiles=_KNOTS))
        root = upper.T * np.sign(np.diag(upper))
        return cls(centre=centre, root=root, coordinates=tuple(coordinates))

    @property
    def _freedom(self) -> float:
        """Heavy tails waste points in every dimension, so they lighten as those grow."""
        return max(4.0, len(self.centre) / 2 + 1)

    def whiten(self, thetas: Array) -> Array:
        return np.asarray(np.linalg.solve(self.root, (thetas - self.centre).T).T, float)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """A Latin hypercube in the t variates."""
        shares = np.clip((np.arange(count) + rng.random(count)) / count, 1e-12, 1 - 1e-12)
        column, size = stdtrit(self._freedom, shares), len(self.centre)
        scores = rng.permuted(np.tile(column, (size, 1)), axis=1).T * rng.choice([-1.0, 1.0], size)
        values = np.empty(scores.shape)
        for j, coordinate in enumerate(self.coordinates):
            location, scale = coordinate.place(*_features(values[:, :j], scores[:, :j]))
            values[:, j] = (
                location + scale * _through(scores[:, j], _KNOTS, coordinate.quantiles)[0]
            )
        return self.centre + values @ self.root.T

    def log_q(self, thetas: Array) -> Array:
        values, df = self.whiten(thetas), self._freedom
        scores, total = np.empty(values.shape), np.zeros(len(values))
        for j, coordinate in enumerate(self.coordinates):
            location, scale = coordinate.place(*_features(values[:, :j], scores[:, :j]))
            scores[:, j], slope = _through(
                (values[:, j] - location) / scale, coordinate.quantiles, _KNOTS
            )
            total += np.log(slope / scale)
        constant = gammaln((df + 1) / 2) - gammaln(df / 2) - np.log(df * np.pi) / 2
        students = constant - (df + 1) / 2 * np.log1p(scores**2 / df)
        return total + students.sum(axis=1) - np.log(np.diag(self.root)).sum()

    def fitted(self, thetas: Array, weights: Array) -> "Proposal":
        """To weighted points. The weights sum to 1."""
        values = self.whiten(thetas)
        scores, coordinates = np.empty(values.shape), []
        for j in range(values.shape[1]):
            features = _features(values[:, :j], scores[:, :j])
            coordinates.append(_fit_coordinate(values[:, j], *features, weights))
            location, scale = coordinates[j].place(*features)
            standard = (values[:, j] - location) / scale
            scores[:, j] = _through(standard, coordinates[j].quantiles, _KNOTS)[0]
        return replace(self, coordinates=tuple(coordinates))


def _features(values: Array, scores: Array) -> tuple[Array, Array]:
    """What the location, and what the log scale, may depend on."""
    near, ones = np.clip(scores[:, :_MOST_BENDING], -_REACH, _REACH), np.ones((len(values), 1))
    return np.hstack([ones, values, near**2 - 1]), np.hstack([ones, near, near**2 - 1])


def _fit_coordinate(values: Array, linear: Array, bending: Array, weights: Array) -> _Coordinate:
    location = _regress(linear, values, weights)
    residuals = values - linear @ location
    # A step of Fisher scoring, for a gamma regression of the residuals' sizes.
    sizes = np.abs(residuals) / (weights @ np.abs(residuals) + 1e-300)
    log_scale = _regress(bending, np.minimum(sizes, 5) - 1, weights)
    log_scale[0] = 0  # the quantiles carry the overall scale
    fit = _Coordinate(location=location, log_scale=log_scale, quantiles=_KNOTS)
    standard = residuals / fit.place(linear, bending)[1]
    order = np.argsort(standard)
    below = np.cumsum(weights[order]) - weights[order] / 2
    quantiles = np.interp(ndtr(_KNOTS), below, standard[order])
    return replace(fit, quantiles=quantiles + _NARROWEST_GAP * _KNOTS)


def _regress(features: Array, values: Array, weights: Array) -> Array:
    """Weighted least squares on the first feature and those that stand out from their noise."""

    def solve(chosen: Array) -> tuple[Array, Array]:
        weighted = chosen.T * weights
        gram = weighted @ chosen
        ridge = np.diag(gram) * (weights @ weights) + 1e-12
        ridge[0] = 1e-12
        inverse = np.linalg.inv(gram + np.diag(ridge))
        found = inverse @ (weighted @ values)
        squares = (values - chosen @ found) ** 2
        return found, (inverse @ weighted) ** 2 @ np.maximum(squares, weights @ squares)

    found, variances = solve(features)
    kept = found**2 > _SIGNIFICANT * variances
    kept[0] = True
    coefficients = np.zeros(features.shape[1])
    coefficients[kept] = solve(features[:, kept])[0]
    return coefficients


def _through(values: Array, knots: Array, images: Array) -> tuple[Array, Array]:
    """The piecewise linear map that goes on straight beyond its ends, and its slope."""
    piece = np.clip(np.searchsorted(knots, values) - 1, 0, len(knots) - 2)
    slope = (np.diff(images) / np.diff(knots))[piece]
    return images[piece] + slope * (values - knots[piece]), slope
