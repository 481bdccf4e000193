"""BridgeStan's C functions, called on each row of an array.

Its Python methods check their arguments at every call, which takes ten times as long as a small
model's gradient. Here whole arrays are checked once.
"""

import ctypes
from collections.abc import Iterator
from typing import Any

import numpy as np

from vicompare.fit import Array


class RowCalls:
    def __init__(self, model: Any) -> None:
        self._model, self._size = model, model.param_unc_num()
        self._log_density = self._function("bs_log_density", 2)
        self._gradient = self._function("bs_log_density_gradient", 3)
        self._constrain = self._function("bs_param_constrain", 3)

    def log_density(self, points: Array) -> Array:
        """NaN where the program throws."""
        points, values = self._checked(points), np.empty(len(points))
        for row, addresses in enumerate(_addresses(points, values)):
            if self._log_density(self._model.model, True, True, *addresses, None):
                values[row] = np.nan
        return values

    def gradient(self, points: Array) -> tuple[Array, Array] | None:
        """None as soon as the program throws."""
        points, values, slopes = (
            self._checked(points),
            np.empty(len(points)),
            np.empty(points.shape),
        )
        for addresses in _addresses(points, values, slopes):
            if self._gradient(self._model.model, True, True, *addresses, None):
                return None
        return values, slopes

    def gradient_rows(self, points: Array) -> tuple[Array, Array]:
        """NaN in the rows where the program throws."""
        points = self._checked(points)
        values, slopes = np.empty(len(points)), np.empty(points.shape)
        for row, addresses in enumerate(_addresses(points, values, slopes)):
            if self._gradient(self._model.model, True, True, *addresses, None):
                values[row] = slopes[row] = np.nan
        return values, slopes

    def constrain(self, points: Array, rng: Any = None) -> tuple[Array, list[int]]:
        """All variables (generated ones too, given `rng`), and the rows where the program threw."""
        points, generate = self._checked(points), rng is not None
        draws = np.empty((len(points), self._model.param_num(include_tp=True, include_gq=generate)))
        state = rng.ptr if generate else None
        failed = [
            row
            for row, addresses in enumerate(_addresses(points, draws))
            if self._constrain(self._model.model, True, generate, *addresses, state, None)
        ]
        return draws, failed

    def _function(self, name: str, pointers: int) -> Any:
        function = self._model.stanlib[name]  # a copy, so BridgeStan's own keeps its checks
        function.restype = ctypes.c_int
        flags = [ctypes.c_bool, ctypes.c_bool]
        function.argtypes = [ctypes.c_void_p, *flags, *[ctypes.c_void_p] * (pointers + 1)]
        return function

    def _checked(self, points: Array) -> Array:
        if points.ndim != 2 or points.shape[1] != self._size:
            raise ValueError(f"expected rows of {self._size} values, not shape {points.shape}")
        return np.ascontiguousarray(points, dtype=float)


def _addresses(*arrays: Array) -> Iterator[tuple[int, ...]]:
    """For each row, where it starts in each of the contiguous arrays."""
    starts = (a.ctypes.data + np.arange(len(a)) * (a.nbytes // max(len(a), 1)) for a in arrays)
    return zip(*(column.tolist() for column in starts), strict=True)
