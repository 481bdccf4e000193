"""Draws from any NetCDF file in ArviZ's layout."""

import io
from typing import Any

import numpy as np

from vicompare.common.names import element
from vicompare.fit import Array

APPROXIMATE = "vicompare_approximation"
# Columns that Stan writes for ADVI, Laplace and Pathfinder, and never for MCMC.
APPROXIMATION_MARKS = ("log_g", "log_q", "lp_approx", "path")


def read_posterior(content: bytes) -> tuple[list[str], Array, Array | None]:
    """Any ArviZ file's names, draws, and divergences if it has them. Indices go by position."""
    import h5netcdf

    def by_chain(variable: Any) -> Array:
        axes = [variable.dimensions.index(name) for name in ("chain", "draw")]
        return np.moveaxis(np.asarray(variable[...], float), axes, [0, 1])

    names: list[str] = []
    blocks = []
    with h5netcdf.File(io.BytesIO(content), "r") as file:
        if file.attrs.get(APPROXIMATE):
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
