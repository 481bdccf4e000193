"""All that the numerics know of a posterior."""

from typing import Protocol

from vicompare.fit import Array


class Target(Protocol):
    """An unnormalised density over `size` unconstrained values. Points are rows."""

    size: int

    def log_p(self, points: Array) -> Array:
        """Minus infinity where there is none."""

    def gradients(self, points: Array) -> tuple[Array, Array] | None:
        """log p and its gradient at each row, or None unless all are finite."""


class RowTarget(Target, Protocol):
    """A target for which one bad point does not spoil the others."""

    def gradient_rows(self, points: Array) -> tuple[Array, Array]:
        """log p and its gradient at each row. Both are NaN where the program rejects it."""
