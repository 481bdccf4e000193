"""A sparse Hessian. The rows' matrices are factorised as one, which saves SciPy's overhead."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from vicompare.fit import Array, Indices, Mask
from vicompare.methods.nested.structure.pattern import Pattern

# Shares of the sum that makes a diagonal dominant. The first only mends rounding, and the last
# cannot fail. A shorter ladder damps too much, which doubles the time of a hard search.
_DAMPING = (1e-10, 1e-3, 1e-2, 0.1, 1.0, 3.0)


class SparseCurvature:
    """The locals are laid out in an order that keeps the factor sparse."""

    def __init__(self, pattern: Pattern, locals_: Indices, colours: Indices, alone: Mask) -> None:
        """`pattern` is that of the locals. `colours` and `alone` come from `colour`."""
        order = _elimination_order(pattern, alone)
        self.locals, self.colours, alone = locals_[order], colours[order], alone[order]
        self.pattern = Pattern(pattern[order][:, order])
        self.pattern.sort_indices()
        rows = np.repeat(np.arange(len(order)), np.diff(self.pattern.indptr))
        columns = self.pattern.indices
        self.diagonal = np.flatnonzero(rows == columns)
        self.identity = (rows == columns).astype(float)
        # An entry and its mirror image are read from the same move: the dense row's, if any.
        first, second = np.minimum(rows, columns), np.maximum(rows, columns)
        self._moved = np.where(alone[first], first, second)
        self._read = self.colours[self._moved] * len(order) + first + second - self._moved

    def entries(self, changes: Array, steps: Array) -> Array:
        read = changes.reshape(len(steps), -1).take(self._read, axis=1)
        return read / steps.take(self._moved, axis=1)

    def factor(self, entries: Array) -> "SparseFactor":
        return SparseFactor(self, entries)

    def stacked(self, entries: Array) -> sparse.csc_array:
        (count, filled), size = entries.shape, len(self.locals)
        offsets = np.arange(count, dtype=np.int32)[:, None]
        indices = (self.pattern.indices.astype(np.int32) + size * offsets).ravel()
        starts = np.append(self.pattern.indptr[:-1] + filled * offsets, count * filled)
        return sparse.csc_array((entries.ravel(), indices, starts.astype(np.int32)))


class SparseFactor:
    def __init__(self, curvature: SparseCurvature, entries: Array) -> None:
        self._shape = len(entries), len(curvature.locals)
        entries, diagonal = entries.copy(), curvature.diagonal
        measured = entries[:, diagonal]
        dominant = np.add.reduceat(np.abs(entries), curvature.pattern.indptr[:-1], axis=1) + 1e-8
        self.definite = failed = np.full(len(entries), True)
        for share in (0, *_DAMPING):
            rows = np.flatnonzero(failed)
            base = np.abs(measured) if share > _DAMPING[0] else measured
            entries[rows[:, None], diagonal] = (base + share * dominant)[rows]
            self._matrix = curvature.stacked(entries)
            try:
                self._lu = _symmetric_lu(self._matrix, "NATURAL")
            except RuntimeError:  # one of them is exactly singular
                continue
            self._upper = self._lu.U
            pivots = self._upper.diagonal().reshape(self._shape)
            swapped = (self._lu.perm_r != self._lu.perm_c).reshape(self._shape)
            failed = (~(pivots > 0) | swapped).any(axis=1)
            if share <= _DAMPING[0]:
                self.definite = ~failed
            if not failed.any():
                break
        self._roots = np.sqrt(pivots)
        self.log_det = np.log(pivots).sum(axis=1)

    def solve(self, vectors: Array) -> Array:
        """`vectors` is row by local, or row by point by local, here and below."""
        return self._unstack(self._lu.solve(self._stack(vectors)), vectors)

    def times(self, vectors: Array) -> Array:
        return self._unstack(self._matrix @ self._stack(vectors), vectors)

    def spread(self, normals: Array) -> Array:
        """Standard normals as draws with this precision: H⁻¹ L √D z, where H = L D L'."""
        forces = self._upper.T @ (self._stack(normals) / self._roots.reshape(-1, 1))
        return self._unstack(self._lu.solve(forces), normals)

    def squared_lengths(self, offsets: Array) -> Array:
        return (offsets * self.times(offsets)).sum(axis=1, keepdims=True)

    def _stack(self, vectors: Array) -> Array:
        count, size = self._shape
        return vectors.reshape(count, -1, size).swapaxes(0, 1).reshape(-1, count * size).T

    def _unstack(self, columns: Array, like: Array) -> Array:
        return columns.T.reshape(-1, *self._shape).swapaxes(0, 1).reshape(like.shape)


def _symmetric_lu(matrix: sparse.csc_array, order: str) -> SuperLU:
    """Without pivoting, LU is L D L'."""
    options = {"SymmetricMode": True, "Equil": False}
    return splu(matrix, permc_spec=order, diag_pivot_thresh=0, options=options)


def _elimination_order(pattern: Pattern, alone: Mask) -> Indices:
    """Minimum degree. It is slow with dense rows, which belong at the end anyway."""
    rest = np.flatnonzero(~alone)
    links = pattern[rest][:, rest].astype(float)
    matrix = sparse.csc_array(links + sparse.diags_array(links.sum(axis=1)))
    order = np.argsort(_symmetric_lu(matrix, "MMD_AT_PLUS_A").perm_c)
    return np.concatenate([rest[order], np.flatnonzero(alone)])
