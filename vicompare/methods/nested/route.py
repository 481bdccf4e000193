"""What the ways of integrating the locals out have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from vicompare.fit import Array, Mask
from vicompare.methods.nested.conditional import Conditional

VALUES_AT_ONCE = 200_000  # in each temporary, which bounds the memory and suits the CPU's cache
SAMPLING_ERROR = 0.5  # in a Hessian, where weights or a grid make up for it
_MARGINAL_ERROR = 0.02  # nats, where differences are taken


@dataclass(frozen=True, kw_only=True)
class Integrals:
    """One row for each value of the globals."""

    values: Array  # the log marginal density, up to a constant
    centres: Array  # of the locals
    settled: Mask
    offsets: NDArray[np.float32]  # row, draw, local: draws from the centre, in half the memory
    shares: Array  # row, draw: of the row's weight

    @classmethod
    def joined(cls, parts: Sequence["Integrals"]) -> "Integrals":
        names = [field.name for field in fields(cls)]
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})


class Route(ABC):
    UNSETTLED = ""  # what it means when a row has not settled

    def __init__(self, conditional: Conditional, rng: np.random.Generator) -> None:
        self.conditional, self.rng = conditional, rng
        # A log determinant adds up the locals' errors, and they tend to share a sign.
        self.search_error = _MARGINAL_ERROR / np.sqrt(max(len(conditional.locals), 1))

    def cost(self, draws: int) -> int:
        """Roughly how many evaluations each value of the globals takes."""
        return 1

    @abstractmethod
    def points_per_row(self, draws: int) -> int:
        """How many it evaluates at once for each value of the globals."""

    @abstractmethod
    def integrate(self, thetas: Array, starts: Array, draws: int) -> Integrals:
        """With no `draws`, the marginal is a smooth function. With some, it may be an estimate."""

    def batches(self, count: int, draws: int) -> list[slice]:
        values = self.points_per_row(draws) * self.conditional.target.size
        rows = max(VALUES_AT_ONCE // values, 1)
        return [slice(first, first + rows) for first in range(0, count, rows)]

    def marginal(self, thetas: Array, start: Array) -> Integrals:
        """At each row, with every search for the locals' mode begun at `start`."""
        starts = np.broadcast_to(start, (len(thetas), start.shape[-1]))
        batches = self.batches(len(thetas), 0)
        return Integrals.joined([self.integrate(thetas[b], starts[b], 0) for b in batches])


class AllGlobal(Route):
    """There is nothing to integrate out."""

    def points_per_row(self, draws: int) -> int:
        return 1

    def integrate(self, thetas: Array, starts: Array, draws: int) -> Integrals:
        count = len(thetas)
        return Integrals(
            values=self.conditional.log_p(thetas, starts),
            centres=starts,
            settled=np.full(count, True),
            offsets=np.empty((count, draws, 0), np.float32),
            shares=equal_shares(count, draws),
        )


def equal_shares(count: int, draws: int) -> Array:
    return np.full((count, draws), 1 / max(draws, 1))


def finite_or_lost(values: Array) -> Array:
    return np.where(np.isfinite(values), values, -np.inf)


def mirrored_normals(rng: np.random.Generator, count: int, draws: int, size: int) -> Array:
    """Row, draw, value. The second half of a row's draws mirrors the first."""
    half = rng.standard_normal((count, (draws + 1) // 2, size))
    return np.concatenate([half, -half], axis=1)[:, :draws]
