"""A program in this process, as a stanli model behind BridgeStan's C functions.

BridgeStan's Python methods check their arguments at every call, which takes ten times as long as a
small model's gradient. Here whole arrays are checked once. Nothing here is checked against the
program: that is `Density`.
"""

import ctypes
import io
from collections.abc import Iterator, Sequence
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vicompare.common.names import base_of, from_column
from vicompare.engine.at_points import Densities
from vicompare.fit import Array


@dataclass(frozen=True)
class Values:
    names: tuple[str, ...]
    values: Array

    def table(self) -> Array:
        return self.values


class StanliModel:
    """Of the log density with its Jacobian and without constants, and of no generated quantity."""

    def __init__(self, mir: str, data_file: Path, seed: int) -> None:
        import stanli

        with redirect_stdout(io.StringIO()):  # it prints the data's shapes, for the adapter
            model = stanli.bridgestan_model(mir=mir, data=data_file.read_text(), seed=seed)
        self._model, self._size = model, model.param_unc_num()
        self.coordinate_names = tuple(map(from_column, model.param_unc_names()))
        self.parameter_names = tuple(map(from_column, model.param_names()))
        self.names = tuple(map(from_column, model.param_names(include_tp=True)))
        self._log_density = self._function("bs_log_density", 2)
        self._gradient = self._function("bs_log_density_gradient", 3)
        self._constrain = self._function("bs_param_constrain", 3)

    def log_p(self, points: Array) -> Array:
        """NaN where the program throws."""
        points, values = self._checked(points), np.empty(len(points))
        for row, addresses in enumerate(_addresses(points, values)):
            if self._log_density(self._model.model, True, True, *addresses, None):
                values[row] = np.nan
        return values

    def gradient(self, points: Array) -> tuple[Array, Array] | None:
        """None as soon as the program throws."""
        points = self._checked(points)
        values, slopes = np.empty(len(points)), np.empty(points.shape)
        for addresses in _addresses(points, values, slopes):
            if self._gradient(self._model.model, True, True, *addresses, None):
                return None
        return values, slopes

    def log_density(self, rows: Array, **_: bool) -> Densities:
        """NaN in the rows where the program throws."""
        points = self._checked(rows)
        values, slopes = np.empty(len(points)), np.empty(points.shape)
        for row, addresses in enumerate(_addresses(points, values, slopes)):
            if self._gradient(self._model.model, True, True, *addresses, None):
                values[row] = slopes[row] = np.nan
        return Densities(values=values, gradients=slopes, failures={})

    def constrain(self, points: Array) -> tuple[Array, list[int]]:
        """The values of `names`, and the rows where the program threw, which are NaN."""
        points, draws = self._checked(points), np.empty((len(points), len(self.names)))
        failed = [
            row
            for row, addresses in enumerate(_addresses(points, draws))
            if self._constrain(self._model.model, True, False, *addresses, None, None)
        ]
        draws[failed] = np.nan
        return draws, failed

    def constrain_parameters(self, point: Array) -> Array:
        return np.array(self._model.param_constrain(np.ascontiguousarray(point)))

    def outputs(self, rows: Array, *, variables: Sequence[str] | None) -> Values:
        wanted = [i for i, name in enumerate(self.names) if base_of(name) in (variables or ())]
        return Values(tuple(self.names[i] for i in wanted), self.constrain(rows)[0][:, wanted])

    def unconstrain(self, rows: Array) -> Array:
        """NaN from the first row that breaks a constraint."""
        points = np.full((len(rows), self._size), np.nan)
        with suppress(RuntimeError):
            for row, point in zip(np.ascontiguousarray(rows), points, strict=True):
                self._model.param_unconstrain(row, out=point)
        return points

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
