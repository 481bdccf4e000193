"""Draws as NetCDF in ArviZ's layout, with indices that count from 1 as in Stan."""

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vicompare.data.netcdf_draws import APPROXIMATE
from vicompare.fit import Array, Fit
from vicompare.names import element, split_index

_COUNTS = ("tree_depth", "n_steps")
_SAMPLE_STATS = {
    "lp__": "lp",
    "lp_approx__": "lp_approx",
    "accept_stat__": "acceptance_rate",
    "stepsize__": "step_size",
    "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps",
    "divergent__": "diverging",
    "energy__": "energy",
}


def write_draws(path: Path, fit: Fit, approximate: bool) -> None:
    import h5netcdf

    stats = {new: fit.columns[old] for old, new in _SAMPLE_STATS.items() if old in fit.columns}
    stats |= {name: stats[name].astype(np.int64) for name in _COUNTS if name in stats}
    image = io.BytesIO()  # HDF5 crashes the process if one of its own writes meets a full disk
    with h5netcdf.File(image, "w") as file:
        file.attrs[APPROXIMATE] = int(approximate)
        _write_group(file.create_group("posterior"), _arrays(fit.names, fit.draws))
        if stats:
            _write_group(file.create_group("sample_stats"), stats)
    path.write_bytes(image.getbuffer())


def _arrays(names: Sequence[str], draws: Array) -> dict[str, Array]:
    """Elements that fill a grid become one array. Any others stay apart, under their own names."""
    grouped: dict[str, dict[tuple[int, ...], int]] = {}
    for column, name in enumerate(names):
        array, index = split_index(name)
        grouped.setdefault(array, {})[index] = column
    arrays = {}
    for array, columns in grouped.items():
        shape = max(columns)
        if math.prod(shape) == len(columns):
            in_order = [columns[index] for index in sorted(columns)]
            arrays[array] = draws[:, :, in_order].reshape(*draws.shape[:2], *shape)
        else:
            arrays |= {element(array, index): draws[:, :, c] for index, c in columns.items()}
    return arrays


def _write_group(group: Any, arrays: Mapping[str, Array]) -> None:
    def add_dimension(name: str, size: int) -> None:
        group.dimensions[name] = size
        group.create_variable(name, (name,), data=np.arange(1, size + 1))

    group.attrs["inference_library"] = "vicompare"
    chains, draws = next(iter(arrays.values())).shape[:2]
    add_dimension("chain", chains)
    add_dimension("draw", draws)
    for name, values in arrays.items():
        name = _stored_name(name)
        own = [f"{name}_dim_{axis}" for axis in range(values.ndim - 2)]
        for dimension, size in zip(own, values.shape[2:], strict=True):
            add_dimension(dimension, size)
        if name == "diverging":
            flags = group.create_variable(name, ("chain", "draw"), data=values.astype("i1"))
            flags.attrs["dtype"] = "bool"  # how xarray marks a boolean
        else:
            group.create_variable(name, ("chain", "draw", *own), data=values)


def _stored_name(name: str) -> str:
    """Stan names cannot end in two underscores, so these cannot clash."""
    return f"{name}__" if name in ("chain", "draw") else name


def read_columns(path: Path, names: Sequence[str]) -> dict[str, Array]:
    """Those of the named variables that the file holds, each as chain, draw."""
    import h5py

    columns = {}
    with h5py.File(path, "r", locking=False) as file:
        group = file["posterior"]
        for name in names:
            array, index = split_index(name)
            if _stored_name(name) in group:
                columns[name] = group[_stored_name(name)][...]
            elif _stored_name(array) in group:
                columns[name] = group[_stored_name(array)][(..., *(i - 1 for i in index))]
    return columns
