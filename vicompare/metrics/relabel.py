"""Undo label switching: put a mixture's components in the same order in every draw."""

from collections.abc import Sequence

import numpy as np

from vicompare.common.names import split_index
from vicompare.fit import Array


def component_columns(names: Sequence[str], by: str, companions: Sequence[str]) -> list[list[int]]:
    """Runs of columns with one entry per component; `by` comes first. ValueError if they differ."""
    runs: dict[tuple[str, tuple[int, ...]], dict[int, int]] = {}
    for column, name in enumerate(names):
        array, index = split_index(name)
        if index and array in (by, *companions):
            runs.setdefault((array, index[1:]), {})[index[0]] = column
    key = runs.pop((by, ()), None)
    if key is None:
        raise ValueError(f"`by` should name a vector with one value per component, not '{by}'.")
    for companion in set(companions) - {by}:
        sizes = {len(run) for (array, _), run in runs.items() if array == companion}
        if sizes != {len(key)}:
            raise ValueError(
                f"the first index of '{companion}' should run to {len(key)}, as {by}'s."
            )
    return [[run[k] for k in sorted(run)] for run in (key, *runs.values())]


def relabel(draws: Array, runs: list[list[int]]) -> Array:
    order = np.argsort(draws[..., runs[0]], axis=-1, kind="stable")
    relabelled = draws.copy()
    for run in runs:
        relabelled[..., run] = np.take_along_axis(draws[..., run], order, axis=-1)
    return relabelled
