"""The unconstrained coordinates by the user's names, and what their declarations say of them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from vicompare.common.errors import counted, did_you_mean, listed
from vicompare.common.names import base_of, is_within
from vicompare.fit import FitFailed, Indices, Mask
from vicompare.program import Program


class Layout:
    def __init__(self, names: Sequence[str], program: Program) -> None:
        self.names, self._variables = list(names), [base_of(name) for name in names]
        counts, bounded = Counter(self._variables), set(program.bounded_parameters)
        self.sizes = np.array([counts[name] for name in self._variables])  # of its variable
        self.bounded = np.array([name in bounded for name in self._variables])

    def smallest(self, among: Mask, *, each: int, in_all: int) -> Mask:
        """Those in variables of up to `each` coordinates, or of fewer if they would be too many."""
        while (chosen := among & (self.sizes <= each)).sum() > in_all:
            each -= 1
        return chosen

    def chosen(self, wanted: Sequence[str]) -> Mask:
        mask = np.zeros(len(self.names), bool)
        for name in wanted:
            own = np.array([is_within(each, name.replace(" ", "")) for each in self.names])
            if not own.any():
                known = list(dict.fromkeys(self._variables))
                raise FitFailed(
                    f"`globals` names {name}, which is not in the `parameters` block or has no "
                    f"elements.{did_you_mean(name, known)} Choose from {listed(known)}."
                )
            mask |= own
        return mask

    def scales_first(self, mask: Mask) -> Indices:
        return np.concatenate([np.flatnonzero(mask & own) for own in (self.bounded, ~self.bounded)])

    def describe(self, indices: Indices, noun: str) -> str:
        """Such as "5 globals (mu, tau, beta[2])". A whole variable goes by its own name."""
        counts = Counter(self._variables[i] for i in indices)
        names = dict.fromkeys(
            self._variables[i] if counts[self._variables[i]] == self.sizes[i] else self.names[i]
            for i in np.sort(indices)
        )
        return f"{counted(len(indices), noun)} ({listed(names, 8)})" if names else f"no {noun}s"
