"""Correlations of the reference, and how well a fit keeps them."""

import numpy as np
from numpy.typing import NDArray

from vicompare.fit import Array
from vicompare.metrics.summary import Summary

MOST_VARIABLES = 6000  # the work grows with their square; beyond this an even spread is used
MISSED = 0.3  # an error in a correlation that is worth a word
_BLOCK = 512
_EXACT = 0.99999  # one variable is a function of the other, as in a simplex of two

Singles = NDArray[np.float32]


class Correlations:
    def __init__(self, draws: Array, summary: Summary) -> None:
        varying = np.flatnonzero(summary.sd > 0)
        self._used = varying[:: -(-len(varying) // MOST_VARIABLES) or 1]
        self._settled = ~summary.heavy_tail[self._used]
        unit = self._unit_columns(draws, summary)
        self._matrix = unit.T @ unit
        np.fill_diagonal(self._matrix, 0)

    def largest_error(self, draws: Array, summary: Summary) -> float:
        """NaN where fewer than two variables vary in both. Heavy tails leave it unsettled."""
        varies = (summary.sd[self._used] > 0) & self._settled
        if varies.sum() < 2:
            return np.nan
        unit, largest = self._unit_columns(draws, summary), 0.0
        for first in range(0, len(varies), _BLOCK):
            rows = slice(first, first + _BLOCK)
            gaps = np.abs(unit[:, rows].T @ unit[:, first:] - self._matrix[rows, first:])
            np.fill_diagonal(gaps, 0)
            largest = max(largest, float((gaps * varies[rows, None] * varies[first:]).max()))
        return largest

    def most_missed(
        self, variable: int, draws: Array, summary: Summary
    ) -> tuple[int, float] | None:
        """The strong correlation of this variable that the fit loses most of, and its partner."""
        row = int(np.searchsorted(self._used, variable))
        if row == len(self._used) or self._used[row] != variable:
            return None
        unit = self._unit_columns(draws, summary)
        lost = np.abs(self._matrix[row]) - np.abs(unit[:, row] @ unit)
        partner = int(lost.argmax())
        if lost[partner] < MISSED:
            return None
        return int(self._used[partner]), float(self._matrix[row, partner])

    def strongest_pairs(self, most: int) -> list[tuple[int, int, float]]:
        found = {}
        for row, values in enumerate(self._matrix):
            strength = np.where(np.abs(values) < _EXACT, np.abs(values), 0)
            if strength.any():
                other = int(strength.argmax())
                found[min(row, other), max(row, other)] = float(values[other])
        ranked = sorted(found.items(), key=lambda item: -abs(item[1]))[:most]
        return [(int(self._used[i]), int(self._used[j]), value) for (i, j), value in ranked]

    def _unit_columns(self, draws: Array, summary: Summary) -> Singles:
        unit = np.zeros((len(draws), len(self._used)), np.float32)
        for first in range(0, len(self._used), _BLOCK):
            columns = self._used[first : first + _BLOCK]
            scaled = (draws[:, columns] - summary.mean[columns]) / summary.sd[columns]
            scaled[:, ~(summary.sd[columns] > 0)] = 0
            unit[:, first : first + _BLOCK] = scaled / np.sqrt(len(draws) - 1)
        return unit
