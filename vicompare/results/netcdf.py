"""Draws as NetCDF in ArviZ's layout, with indices that count from 1 as in Stan."""

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vicompare.methods.base import Array, Fit
from vicompare.names import element, split_index

_APPROXIMATE = "vicompare_approximation"
# Columns that Stan writes for ADVI, Laplace and Pathfinder, and never for MCMC.
APPROXIMATION_MARKS = ("log_g", "log_q", "lp_approx", "path")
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
        file.attrs[_APPROXIMATE] = int(approximate)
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


def read_posterior(path: Path) -> tuple[list[str], Array, Array | None]:
    """Any ArviZ file's names, draws, and divergences if it has them. Indices go by position."""
    import h5netcdf

    def by_chain(variable: Any) -> Array:
        axes = [variable.dimensions.index(name) for name in ("chain", "draw")]
        return np.moveaxis(np.asarray(variable[...], float), axes, [0, 1])

    names: list[str] = []
    blocks = []
    with path.open("rb") as raw, h5netcdf.File(raw, "r") as file:
        if file.attrs.get(_APPROXIMATE):
            raise ValueError("it holds the draws of an approximation, not of MCMC")
        for name, variable in file.groups.get("posterior", file).variables.items():
            if {"chain", "draw"} <= set(variable.dimensions):
                values = by_chain(variable)
                name = name[:-2] if name in ("chain__", "draw__") else name
                indices = np.ndindex(values.shape[2:])
                names += [element(name, tuple(i + 1 for i in index)) for index in indices]
                blocks.append(values.reshape(*values.shape[:2], -1))
        stats = file.groups["sample_stats"].variables if "sample_stats" in file.groups else {}
        held = {*stats, *(name for name in names if name.endswith("__"))}
        if marks := sorted(name for name in held if name.removesuffix("__") in APPROXIMATION_MARKS):
            raise ValueError(f"it has {marks[0]}, so it holds an approximation, not MCMC")
        divergent = by_chain(stats["diverging"]) if "diverging" in stats else None
    if not blocks:
        raise ValueError("it has no `posterior` group with chain and draw dimensions")
    return names, np.concatenate(blocks, axis=2), divergent
