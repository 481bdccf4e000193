"""A block-diagonal Hessian. LAPACK is slow on tiny matrices, so these loop over one's entries."""

from collections.abc import Sequence

import numpy as np

from vicompare.fit import Array, Indices, Mask


class BlockCurvature:
    """The locals are laid out by width of block, then position in the block, then block."""

    def __init__(self, blocks: Sequence[Indices]) -> None:
        self.shapes = [(len(group), group.shape[1]) for group in blocks]
        self.locals = np.concatenate([group.ravel() for group in blocks])
        self.colours = np.concatenate([np.repeat(np.arange(w), n) for w, n in self.shapes])
        self.identity = np.concatenate([np.repeat(np.eye(w), n) for w, n in self.shapes])

    def split(self, vectors: Array) -> list[Array]:
        """For each width, the last axis as position by block."""
        ends = np.cumsum([w * n for w, n in self.shapes])
        return [
            vectors[..., end - w * n : end].reshape(*vectors.shape[:-1], w, n)
            for end, (w, n) in zip(ends, self.shapes, strict=True)
        ]

    @staticmethod
    def merge(parts: Sequence[Array]) -> Array:
        flat = [part.reshape(*part.shape[:-2], -1) for part in parts]
        return flat[0] if len(flat) == 1 else np.concatenate(flat, axis=-1)

    def entries(self, changes: Array, steps: Array) -> Array:
        parts = []
        for change, step in zip(self.split(changes), self.split(steps), strict=True):
            matrices = change[:, : step.shape[1]] / step[:, :, None]
            parts.append((matrices + matrices.swapaxes(1, 2)).reshape(len(steps), -1) / 2)
        return np.concatenate(parts, axis=1)

    def factor(self, entries: Array) -> "BlockFactor":
        return BlockFactor(self, entries)


class BlockFactor:
    def __init__(self, curvature: BlockCurvature, entries: Array) -> None:
        self._curvature, count = curvature, len(entries)
        self.roots: list[Array] = []  # row, i, j, block: R with R R' the block's covariance
        self._lowers: list[Array] = []
        self.log_det, self.definite = np.zeros(count), np.full(count, True)
        first = 0
        for width, blocks in curvature.shapes:
            last = first + width * width * blocks
            lower, definite = _cholesky(entries[:, first:last].reshape(count, width, width, blocks))
            self._lowers.append(lower)
            self.roots.append(_inverse(lower).swapaxes(1, 2))
            self.log_det += 2 * np.log(np.einsum("miib->mib", lower)).sum(axis=(1, 2))
            self.definite &= definite
            first = last

    def solve(self, vectors: Array) -> Array:
        parts = zip(self.roots, self._curvature.split(vectors), strict=True)
        return self._curvature.merge(
            [np.einsum("mijb,mjb->mib", r, np.einsum("mijb,mib->mjb", r, v)) for r, v in parts]
        )

    def spread(self, normals: Sequence[Array]) -> Array:
        """Standard values (row, point, position, block), for each width, as offsets."""
        parts = zip(self.roots, normals, strict=True)
        return self._curvature.merge([np.einsum("mijb,mpjb->mpib", r, z) for r, z in parts])

    def whiten(self, slopes: Array) -> list[Array]:
        """Gradients (row, point, local) with respect to the standard values."""
        parts = zip(self.roots, self._curvature.split(slopes), strict=True)
        return [np.einsum("mijb,mpib->mpjb", r, g) for r, g in parts]

    def narrow(self, by: Sequence[Array]) -> None:
        """Divide the sd along each standard axis: for each width, by row, axis and block."""
        for root, lower, factors in zip(self.roots, self._lowers, by, strict=True):
            root /= factors[:, None]
            lower *= factors[:, None]
            self.log_det += 2 * np.log(factors).sum(axis=(1, 2))

    def squared_lengths(self, offsets: Array) -> Array:
        parts = zip(self._lowers, self._curvature.split(offsets), strict=True)
        whitened = [np.einsum("mijb,mib->mjb", lower, offset) for lower, offset in parts]
        return np.concatenate([(part**2).sum(axis=1) for part in whitened], axis=1)


def _cholesky(matrices: Array) -> tuple[Array, Mask]:
    """A pivot that is not positive is replaced, so that a Newton step still goes uphill."""
    lower, definite = np.zeros(matrices.shape), np.full(len(matrices), True)
    for j in range(matrices.shape[1]):
        column = matrices[:, j:, j] - np.einsum("mikb,mkb->mib", lower[:, j:, :j], lower[:, j, :j])
        pivot = column[:, 0]
        if not (sound := pivot > 0).all():
            definite &= sound.all(axis=1)
            pivot[~sound] = np.abs(column).max(axis=1)[~sound] + 1e-2
        lower[:, j:, j] = column / np.sqrt(pivot)[:, None]
    return lower, definite


def _inverse(lower: Array) -> Array:
    inverse = np.zeros(lower.shape)
    for i in range(lower.shape[1]):
        inverse[:, i, :i] = -np.einsum("mkb,mkjb->mjb", lower[:, i, :i], inverse[:, :i, :i])
        inverse[:, i, i] = 1
        inverse[:, i] /= lower[:, i, i, None]
    return inverse
