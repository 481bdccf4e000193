"""Draws as NetCDF in ArviZ's layout, with indices that count from 1 as in Stan."""

import io
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vicompare.common.labels import Labels
from vicompare.common.names import base_of, element, split_index
from vicompare.data.netcdf_draws import APPROXIMATE
from vicompare.fit import Array, Fit

_REPLICATES, _OBSERVED = "posterior_predictive", "observed_data"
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


@dataclass(frozen=True, kw_only=True)
class Observations:
    """ArviZ pairs a model's observations with their log likelihood and replicates by name."""

    name: str
    observed: Any = None
    log_lik: Any = None  # chain, draw, and its own axes
    replicates: Any = None


def write_draws(
    path: Path,
    fit: Fit,
    approximate: bool,
    observations: Observations | None = None,
    labels: Labels | None = None,
) -> None:
    import h5netcdf

    stats = {new: fit.columns[old] for old, new in _SAMPLE_STATS.items() if old in fit.columns}
    stats |= {name: stats[name].astype(np.int64) for name in _COUNTS if name in stats}
    if observations and fit.weights and fit.weights.own is not None:
        stats["log_ratio"] = fit.weights.own[None]
    image = io.BytesIO()  # HDF5 crashes the process if one of its own writes meets a full disk
    with h5netcdf.File(image, "w") as file:
        file.attrs[APPROXIMATE] = int(approximate)
        _write_group(file.create_group("posterior"), _arrays(fit.names, fit.draws))
        _write_labels(file["posterior"], labels or Labels())
        if stats:
            _write_group(file.create_group("sample_stats"), stats)
        if observations:
            _write_observations(file, observations)
    path.write_bytes(image.getbuffer())


def _write_observations(file: Any, given: Observations) -> None:
    for title, values in (("log_likelihood", given.log_lik), (_REPLICATES, given.replicates)):
        if values is not None:
            # A log likelihood by row or by group cannot share the observations' dimensions.
            alike = given.observed is None or given.observed.shape == values.shape[2:]
            _write_group(file.create_group(title), {given.name: values}, "" if alike else "log_lik")
    if given.observed is not None:
        _write_variable(file.create_group(_OBSERVED), given.name, given.observed, (), given.name)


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
            run = in_order == list(range(in_order[0], in_order[-1] + 1))
            block = draws[:, :, in_order[0] : in_order[-1] + 1] if run else draws[:, :, in_order]
            arrays[array] = block.reshape(*draws.shape[:2], *shape)
        else:
            arrays |= {element(array, index): draws[:, :, c] for index, c in columns.items()}
    return arrays


def _write_group(group: Any, arrays: Mapping[str, Array], dimensions_of: str = "") -> None:
    group.attrs["inference_library"] = "vicompare"
    for name, size in zip(("chain", "draw"), next(iter(arrays.values())).shape, strict=False):
        _add_dimension(group, name, size)
    for name, values in arrays.items():
        if name == "diverging" and group.name == "/sample_stats":
            flags = group.create_variable(name, ("chain", "draw"), data=values.astype("i1"))
            flags.attrs["dtype"] = "bool"  # how xarray marks a boolean
        else:
            _write_variable(group, name, values, ("chain", "draw"), dimensions_of or name)


def _write_variable(
    group: Any, name: str, values: Array, leading: tuple[str, ...], stem: str
) -> None:
    sizes = values.shape[len(leading) :]
    own = [f"{_stored_name(stem)}_dim_{axis}" for axis in range(len(sizes))]
    for dimension, size in zip(own, sizes, strict=True):
        _add_dimension(group, dimension, size)
    if len(leading) < 2 or values.size < 1_000_000:
        group.create_variable(_stored_name(name), (*leading, *own), data=values)
        return
    stored = group.create_variable(_stored_name(name), (*leading, *own), values.dtype)
    for first in range(0, values.shape[1], 100):  # h5py would copy a view whole
        stored[:, first : first + 100] = values[:, first : first + 100]


def _write_labels(group: Any, labels: Labels) -> None:
    """As second coordinates, so that the dimensions keep their indices."""
    import h5py

    for name in filter(group.variables.__contains__, labels.axes):
        written = []
        for dimension, texts in zip(group[name].dimensions[2:], labels.axes[name], strict=False):
            if len(texts) == group.dimensions[dimension].size:
                written.append(f"{dimension}_label")
                values = np.array(texts, object)
                group.create_variable(written[-1], (dimension,), h5py.string_dtype(), values)
        if written:
            group[name].attrs["coordinates"] = " ".join(written)


def _add_dimension(group: Any, name: str, size: int) -> None:
    group.dimensions[name] = size
    group.create_variable(name, (name,), data=np.arange(1, size + 1))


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


def read_replicates(path: Path, name: str, count: int) -> tuple[Array, Array | None] | None:
    """Some replicates as rows, and the observations if the file has them."""
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        if _REPLICATES not in file:
            return None
        values = file[_REPLICATES][_stored_name(name)]
        chains, draws = values.shape[:2]
        rows = np.unique(np.linspace(0, chains * draws - 1, count).astype(int))
        replicates = np.array([np.ravel(values[divmod(int(row), draws)]) for row in rows], float)
        observed = file[_OBSERVED][_stored_name(name)][...] if _OBSERVED in file else None
        return replicates, None if observed is None else np.ravel(observed).astype(float)


class StoredDraws:
    """The draws of some declared variables in an open file, to be read a block at a time."""

    def __init__(self, file: Any, variables: Collection[str]) -> None:
        posterior, stats = file["posterior"], file.get("sample_stats", {})
        self.chains, self.draws = len(posterior["chain"]), len(posterior["draw"])
        self.columns = {
            stan: stats[own][...] for stan, own in _SAMPLE_STATS.items() if own in stats
        }
        arrays = {name.removesuffix("__"): a for name, a in posterior.items() if a.ndim > 1}
        self._arrays = {name: a for name, a in arrays.items() if base_of(name) in variables}
        self.names = tuple(
            element(name, tuple(i + 1 for i in index))
            for name, array in self._arrays.items()
            for index in np.ndindex(array.shape[2:])
        )

    def rows(self, chains: slice, draws: slice) -> Array:
        """One chain's after another's."""
        blocks = (array[chains, draws] for array in self._arrays.values())
        return np.hstack([block.reshape(math.prod(block.shape[:2]), -1) for block in blocks])
