"""How far an sd can be trusted, which a heavy tail decides."""

import numpy as np

from vicompare.fit import Array, Indices

_COLUMNS_AT_ONCE = 64


def weighted_sd_error(values: Array, weights: Array) -> float:
    """The largest relative standard error among the columns' sds."""
    values, weights = values[weights > 0], weights[weights > 0]
    squares = (values - weights @ values) ** 2
    errors = np.sqrt(weights**2 @ (squares / (weights @ squares) - 1) ** 2) / 2
    return float(np.nan_to_num(errors).max(initial=0))


def sd_errors(values: Array, rows: Indices) -> Array:
    """The relative standard error of each column's sd. Draws of one row are neighbours."""
    firsts, errors = np.flatnonzero(np.diff(rows, prepend=-1)), np.zeros(values.shape[1])
    for first in range(0, len(errors), _COLUMNS_AT_ONCE):
        columns = slice(first, first + _COLUMNS_AT_ONCE)
        block = values[:, columns]
        squares = (block - block.mean(axis=0)) ** 2
        variance = squares.mean(axis=0)
        varies = variance > (1e-12 * block[0]) ** 2
        excess = np.add.reduceat(squares / np.where(varies, variance, 1) - 1, firsts)
        errors[columns] = varies * np.linalg.norm(excess, axis=0) / len(rows) / 2
    return errors
