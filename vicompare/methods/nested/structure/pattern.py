"""Which coordinates depend on which, from the gradient entries that change when some move."""

from typing import TypeAlias

import numpy as np
from scipy import sparse

from vicompare.fit import Array, Indices, Mask
from vicompare.numerics.target import RowTarget

Pattern: TypeAlias = sparse.csr_array  # boolean and symmetric, with a full diagonal

_ONE_BY_ONE = 300  # coordinates; more are moved in groups
_BUCKETS = 32
_BRANCHES = 8
_MOST_PER_ROW = 200  # candidates, on average, at which the search is given up
_ROUNDING = 1e-10


class Probe:
    """Moves chosen coordinates from one point to another, and sees what changes."""

    def __init__(self, target: RowTarget, point: Array, other: Array) -> None:
        self.target, self._point, self._move = target, point, other - point
        self._slope, there = target.gradient_rows(np.array([point, other]))[1]
        # Terms that cancel leave rounding errors, and at either point they may cancel in the sum.
        size = np.abs(self._slope)
        self._noise = _ROUNDING * np.clip(np.nan_to_num(np.abs(there)), size, 1e4 * size)

    def changed_by(self, moved: Indices) -> Mask:
        # A long move can cross a branch, and a short one stays where the program allows.
        for share in (1, 0.1, 1e-3, 1e-6):
            point = self._point.copy()
            point[moved] += share * self._move[moved]
            slope = self.target.gradient_rows(point[None])[1][0]
            if np.isfinite(slope).all():
                return np.abs(slope - self._slope) > self._noise
        return np.zeros(len(point), bool)


def find_pattern(probe: Probe, suspects: Mask, rng: np.random.Generator) -> Pattern | None:
    """None if it is large and dense. `suspects` are a few that may touch all of the others."""
    size = probe.target.size
    alone = np.full(size, True) if size <= _ONE_BY_ONE else _with_hubs(probe, suspects, rng)
    if alone is None:
        return None
    rows, columns = [np.arange(size)], [np.arange(size)]
    for index in np.flatnonzero(alone):
        rows.append(np.flatnonzero(probe.changed_by(np.array([index]))))
        columns.append(np.full(len(rows[-1]), index))
    if not alone.all():
        if (pairs := _pairs_among(probe, rng.permutation(np.flatnonzero(~alone)), rng)) is None:
            return None
        rows.append(pairs[0])
        columns.append(pairs[1])
    where = np.concatenate(rows), np.concatenate(columns)
    pattern = Pattern((np.ones(len(where[0]), bool), where), shape=(size, size))
    return Pattern(pattern + pattern.T)


def breaks(probe: Probe, pattern: Pattern, among: Indices, rng: np.random.Generator) -> bool:
    """Whether moving a random few of `among` changes an entry that their `pattern` rules out."""
    degrees = np.diff(pattern.indptr)
    moved = rng.random(len(among)) < 2 / (2 + degrees + np.median(degrees))
    reached = pattern @ moved.astype(np.intp) > 0
    return bool((probe.changed_by(among[moved])[among] & ~reached).any())


def _with_hubs(probe: Probe, suspects: Mask, rng: np.random.Generator) -> Mask | None:
    """The suspects, and the rows that nearly every group's move would change."""
    alone = suspects.copy()
    while alone.sum() <= _ONE_BY_ONE:
        rest = rng.permutation(np.flatnonzero(~alone))
        hits = np.sum([probe.changed_by(part) for part in np.array_split(rest, _BUCKETS)], axis=0)
        hits[alone] = 0
        if hits.max() <= _BUCKETS / 2:
            return alone
        alone |= hits > max(0.9 * hits.max(), _BUCKETS / 2)
    return None


def _pairs_among(
    probe: Probe, members: Indices, rng: np.random.Generator
) -> tuple[Indices, Indices] | None:
    """Group testing, in a number of gradients that grows with the logarithm of the size.

    A candidate is a row and a run of members that may reach it. The runs are dealt into buckets,
    and a candidate falls if moving its bucket leaves its row alone. The rest are cut shorter.
    """
    count, length = len(members), 1
    while length < count:
        length *= _BRANCHES
    rows, runs = members, np.zeros(count, np.intp)
    while length > 1:
        length //= _BRANCHES
        rows = np.repeat(rows, _BRANCHES)
        runs = (runs[:, None] * _BRANCHES + np.arange(_BRANCHES)).ravel()
        total = -(-count // length)
        rows, runs = rows[runs < total], runs[runs < total]
        while True:
            bucket = rng.permutation(total) % _BUCKETS
            dealt = bucket[np.arange(count) // length]
            hit = np.array([probe.changed_by(members[dealt == b]) for b in np.unique(bucket)])
            kept = hit[bucket[runs], rows]
            rows, runs = rows[kept], runs[kept]
            # At the last level a false pair would join two blocks, so none may be left.
            if total <= _BUCKETS or kept.all() or (length > 1 and kept.mean() > 0.5):
                break
        if len(rows) > _MOST_PER_ROW * count:
            return None
    # A round that removes nothing can be luck, which the pairs that remain may not rest on.
    for _ in range(2):
        dealt = rng.permutation(count) % _BUCKETS
        hit = np.array([probe.changed_by(members[dealt == b]) for b in range(_BUCKETS)])
        kept = hit[dealt[runs], rows]
        rows, runs = rows[kept], runs[kept]
    return rows, members[runs]
