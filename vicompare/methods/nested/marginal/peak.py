"""The mode and curvature of the globals' marginal, by Newton's method on differences."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vicompare.fit import Array, Mask
from vicompare.methods.nested.route import Route

_MOST_STALLS = 3  # line searches that gain nothing
_MOST_RESTARTS = 4  # without them, a Poisson model's search takes four times as long
_FEWEST_ITERATIONS = 5
_MOST_PROBED = 6  # globals; the scales come first
_FIRST_SD = 0.05  # small, since differences over too wide a step can overflow
_FLATTEST = 0.01  # so that the frame grows at most tenfold in an iteration
_MISFIT = 10  # a curvature that is this far from 1 was measured on the wrong scale
_LONGEST_MOVE = 3.0  # on a log or logit scale, where the marginal has long flat stretches
_MOST_TRIALS = 10  # in a line search
_WALL = 0.55  # of a step's squared length: a quadratic gains half, and an exponential wall more


@dataclass(frozen=True, kw_only=True)
class Care:
    step: float  # in sds: that of the differences, and the distance that counts as none
    iterations: int


SMOOTH, NOISY = Care(step=0.3, iterations=60), Care(step=0.8, iterations=6)


@dataclass(frozen=True, kw_only=True)
class Peak:
    theta: Array
    frame: Array  # the covariance is frame @ frame.T
    value: float
    centre: Array  # of the locals there
    arrived: bool = True

    @property
    def log_mass(self) -> float:
        return self.value + float(np.linalg.slogdet(self.frame)[1])

    def distance(self, theta: Array) -> float:
        return float(np.linalg.norm(np.linalg.solve(self.frame, theta - self.theta)))

    def covers(self, theta: Array) -> bool:
        """Whether it is within this peak's bulk, whose radius is the root of the dimension."""
        return bool(self.distance(theta) < 2 + np.sqrt(len(theta)))

    def around(self, sds: float) -> Array:
        """The mode, and for the first few globals the likeliest points that far to either side."""
        covariance = self.frame @ self.frame.T
        moves = sds * covariance / np.sqrt(np.diag(covariance))[:, None]
        moves = moves[:_MOST_PROBED]
        return self.theta + np.concatenate([np.zeros((1, len(self.theta))), moves, -moves])


def find_peak(
    route: Route,
    theta: Array,
    centre: Array,
    bounded: Mask,
    *,
    frame: Array | None = None,
    known: Sequence[Peak] = (),
    care: Care = SMOOTH,
) -> Peak | None:
    """None if the marginal is not finite at the start. It stops on nearing a `known` peak."""
    size = len(theta)
    frame = _FIRST_SD * np.eye(size) if frame is None else frame
    value, centre = _settled(route, theta, centre)
    if not np.isfinite(value):
        return None
    arrived, stalls = size == 0, 0
    for _ in range(care.iterations):
        if arrived or stalls == _MOST_STALLS:
            break
        for peak in known:
            if peak.covers(theta) and value < peak.value + 0.5:
                return peak
        if (found := _differences(route, theta, centre, value, frame, care.step)) is None:
            frame = frame / 10
            continue
        slope, precision = found
        eigenvalues, vectors = np.linalg.eigh(precision)
        eigenvalues = np.abs(eigenvalues)
        change = vectors / np.sqrt(np.maximum(eigenvalues, _FLATTEST))
        frame, slope = frame @ change, slope @ change
        measured = eigenvalues.min() > 1 / _MISFIT and eigenvalues.max() < _MISFIT
        if (length := float(np.linalg.norm(slope))) < care.step:
            arrived = measured
        elif better := _line_search(route, theta, centre, value, frame @ slope, length, bounded):
            theta, value, centre = better
        else:
            arrived, stalls = measured and length < 10 * care.step, stalls + 1
    return Peak(theta=theta, frame=frame, value=value, centre=centre, arrived=bool(arrived))


def search_cost(route: Route) -> int:
    """The evaluations that `find_peak` takes from a random start, at the least."""
    size = len(route.conditional.globals)
    return _FEWEST_ITERATIONS * size * (size + 3) // 2 * route.cost(0)


def _settled(route: Route, theta: Array, centre: Array) -> tuple[float, Array]:
    """From a start on an exponential wall, Newton's method takes many steps."""
    for _ in range(_MOST_RESTARTS):
        found = route.marginal(theta[None], centre)
        value, centre = float(found.values[0]), found.centres[0]
        if found.settled[0] or not np.isfinite(value):
            break
    return value, centre


def _differences(
    route: Route, theta: Array, centre: Array, value: float, frame: Array, step: float
) -> tuple[Array, Array] | None:
    """The gradient and the negative Hessian, in the frame's coordinates."""
    size, axes = len(theta), step * frame.T
    first, second = np.triu_indices(size, 1)
    moves = np.concatenate([axes, -axes, axes[first] + axes[second]])
    gains = route.marginal(theta + moves, centre).values - value
    if not np.isfinite(gains).all():
        return None
    above, below, both = gains[:size], gains[size : 2 * size], gains[2 * size :]
    hessian = np.diag(above + below)
    hessian[first, second] = hessian[second, first] = both - above[first] - above[second]
    return (above - below) / (2 * step), -hessian / step**2


def _line_search(
    route: Route, theta: Array, centre: Array, value: float, move: Array, sds: float, bounded: Mask
) -> tuple[Array, float, Array] | None:
    longest = _LONGEST_MOVE / max(np.abs(move[bounded]).max(initial=0), 1e-300)
    length, best, may_grow = min(1.0, longest), None, True
    for _ in range(_MOST_TRIALS):
        found = _settled(route, theta + length * move, centre)
        if (gain := found[0] - value) > 0:
            value, centre = found
            may_grow &= best is not None or gain > _WALL * sds**2
            best = theta + length * move, value, centre
            if not may_grow or 2 * length > longest:
                break
            length *= 2
        elif best or length * sds < 0.1:
            break
        else:
            length, may_grow = length / 3, False
    return best
