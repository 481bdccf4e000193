"""The locals given the globals: their density, and its mode by Newton's method.

Everything here serves many values of the globals at once, one to a row.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from vicompare.fit import Array, Indices, Mask
from vicompare.numerics.target import RowTarget

_MOST_HESSIANS = 40  # down an exponential wall, Newton's method gains only a few units with each
_STEPS_PER_HESSIAN = 6
_SLOW = 0.5  # a step's length over that of the last, at which a fresh Hessian is the better buy
_NEAR = 0.2  # sds from the mode, at most
_BACKTRACK, _MOST_BACKTRACKS = 3, 25  # together they shorten a step 1e12 times
_ROUNDING = 1e-12  # of log p

Objective = Callable[[Indices, Array], tuple[Array, Array]]  # chosen rows' values and gradients


class Conditional:
    """`thetas` is row by global. `xs` is row by local, or row by point by local."""

    def __init__(self, target: RowTarget, globals_: Indices, locals_: Indices) -> None:
        self.target, self.globals, self.locals = target, globals_, locals_
        self._order = np.argsort(np.concatenate([globals_, locals_]))

    def join(self, thetas: Array, xs: Array) -> Array:
        """Whole points, one to a row."""
        each = np.repeat(thetas, xs.shape[1], axis=0) if xs.ndim == 3 else thetas
        both = np.concatenate([each, xs.reshape(len(each), len(self.locals))], axis=1)
        return both.take(self._order, axis=1)

    def log_p(self, thetas: Array, xs: Array) -> Array:
        return self.target.log_p(self.join(thetas, xs)).reshape(xs.shape[:-1])

    def gradients(self, thetas: Array, xs: Array) -> tuple[Array, Array]:
        values, slopes = self.target.gradient_rows(self.join(thetas, xs))
        return values.reshape(xs.shape[:-1]), slopes.take(self.locals, axis=1).reshape(xs.shape)

    def at(self, thetas: Array) -> Objective:
        return lambda rows, xs: self.gradients(thetas[rows], xs)


class Factor(Protocol):
    """A factorised precision matrix for each row, made positive definite where it was not."""

    log_det: Array
    definite: Mask

    def solve(self, vectors: Array) -> Array: ...

    def squared_lengths(self, offsets: Array) -> Array:
        """Row by block, in sds."""


F = TypeVar("F", bound=Factor, covariant=True)


class Curvature(Protocol[F]):
    """Where the Hessian's entries are, and how to measure and factorise them."""

    colours: Indices  # the locals of one colour are moved together
    identity: Array

    def entries(self, changes: Array, steps: Array) -> Array:
        """From the fall in the gradient (row, colour, local) and each local's step."""

    def factor(self, entries: Array) -> F: ...


@dataclass(frozen=True, kw_only=True)
class Modes(Generic[F]):
    xs: Array
    values: Array  # log p at `xs`; minus infinity where it has none
    slopes: Array
    factor: F
    settled: Mask

    def laplace(self) -> tuple[Array, Array]:
        """Laplace's formula and the mode, after a last Newton step that needs no evaluation."""
        steps = self.factor.solve(self.slopes) * self.settled[:, None]
        gains = (steps * self.slopes).sum(axis=1)
        return self.values + (gains - self.factor.log_det) / 2, self.xs + steps


def find_modes(
    conditional: Conditional, curvature: Curvature[F], thetas: Array, starts: Array, error: float
) -> Modes[F]:
    """`error` is roughly what the whitened Hessian may be off by, in the Frobenius norm.

    A Hessian costs a gradient for each colour, so it serves for as long as the steps shrink fast.
    How fast they shrink also tells how far it is from the Hessian at the mode.
    """
    xs = np.array(starts)
    values, slopes = conditional.gradients(thetas, xs)
    lost = ~(np.isfinite(values) & np.isfinite(slopes).all(axis=1))
    entries = np.tile(curvature.identity, (len(xs), 1))
    settled, rows, factor = np.zeros(len(xs), bool), np.flatnonzero(~lost), None
    for _ in range(_MOST_HESSIANS):
        if not len(rows):
            break
        measured = measure(conditional, curvature, thetas[rows], xs[rows], slopes[rows])
        finite = np.isfinite(measured).all(axis=1)
        lost[rows[~finite]] = True
        if not len(rows := rows[finite]):
            break
        entries[rows] = measured[finite]
        factor = curvature.factor(entries[rows])
        climb = Climb(conditional.at(thetas[rows]), factor, xs[rows], values[rows], slopes[rows])
        arrived, rate = climb.run(min(error, _NEAR) ** 2, _STEPS_PER_HESSIAN)
        xs[rows], values[rows], slopes[rows] = climb.xs, climb.values, climb.slopes
        done = arrived & (rate * np.sqrt(xs.shape[1]) < error)
        settled[rows] = done & factor.definite
        rows = rows[~done & climb.moved]
    if factor is None or len(factor.log_det) < len(xs):
        factor = curvature.factor(entries)
    values[lost], slopes[lost] = -np.inf, 0
    return Modes(xs=xs, values=values, slopes=slopes, factor=factor, settled=settled)


def measure(
    conditional: Conditional, curvature: Curvature[F], thetas: Array, xs: Array, slopes: Array
) -> Array:
    """The negative Hessian's entries, by forward differences."""
    steps = (xs + (1e-6 + 1e-9 * np.abs(xs))) - xs
    moved = np.repeat(xs[:, None], curvature.colours.max() + 1, axis=1)
    moved[:, curvature.colours, np.arange(xs.shape[1])] += steps
    return curvature.entries(slopes[:, None] - conditional.gradients(thetas, moved)[1], steps)


@dataclass
class Climb:
    """Newton steps with one Hessian."""

    objective: Objective
    factor: Factor
    xs: Array
    values: Array
    slopes: Array

    def run(self, close: float, most: int) -> tuple[Mask, Array]:
        """Which rows arrived, and the slowest rate at which their steps shrank."""
        self.moved = np.zeros(len(self.xs), bool)

        def near() -> Array:
            """By log p as it is now: one step can raise it by hundreds of orders of magnitude."""
            return np.fmax(close, _ROUNDING * np.abs(self.values))

        steps = self.factor.solve(self.slopes)
        left = (steps * self.slopes).sum(axis=1)
        going, rate = left > near(), np.zeros(len(left))
        for _ in range(most):
            if not going.any():
                break
            going &= self._step(steps, going)
            self.moved |= going
            steps = self.factor.solve(self.slopes)
            before, left = left, (steps * self.slopes).sum(axis=1)
            rate[going] = np.maximum(rate, np.sqrt(np.abs(left / before)))[going]
            going &= (left > near()) & (rate < _SLOW)
        return left <= near(), rate

    def _step(self, steps: Array, going: Mask) -> Mask:
        """Backtrack until log p gains. Returns the rows where it did."""
        waiting = going.copy()
        for _ in range(_MOST_BACKTRACKS):
            rows = np.flatnonzero(waiting)
            tried = self.xs[rows] + steps[rows]
            values, slopes = self.objective(rows, tried)
            floor = self.values[rows] - _ROUNDING * np.abs(self.values[rows])
            gained = (values >= floor) & np.isfinite(values) & np.isfinite(slopes).all(axis=1)
            won = rows[gained]
            self.xs[won], self.values[won] = tried[gained], values[gained]
            self.slopes[won], waiting[won] = slopes[gained], False
            if not waiting.any():
                break
            steps = steps / _BACKTRACK
        return going & ~waiting
