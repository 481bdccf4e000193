"""The pattern as a graph: its hubs, the blocks that they join, and colours for a Hessian."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from vicompare.fit import Indices, Mask
from vicompare.methods.nested.structure.pattern import Pattern

WIDEST_BLOCK = 12
_FEWEST_BLOCKS = 3
_GLOBALS_PER_WIDTH = 3  # how many more globals it is worth to make the blocks one narrower


def blocks_of(pattern: Pattern, is_global: Mask) -> list[Indices]:
    """The locals' connected blocks: for each width, an array of position in block by block."""
    members = np.flatnonzero(~is_global)
    labels = connected_components(pattern[members][:, members], directed=False)[1]
    order = np.argsort(labels, kind="stable")
    widths = np.bincount(labels)[labels[order]]
    return [members[order[widths == w]].reshape(-1, w).T for w in np.unique(widths)]


def globals_for_blocks(pattern: Pattern, surely: Mask, most: int) -> Mask | None:
    """`surely`, and the densest rows that must go for the rest to fall into small blocks."""
    best: tuple[int, Mask] | None = None
    for taken, degree in _peeled(pattern, surely, most):
        if best and taken.sum() + _GLOBALS_PER_WIDTH >= best[0]:
            break
        if degree > WIDEST_BLOCK:
            continue
        blocks = blocks_of(pattern, taken)
        width, count = len(blocks[-1]), sum(group.shape[1] for group in blocks)
        cost = int(taken.sum()) + _GLOBALS_PER_WIDTH * width
        if width <= WIDEST_BLOCK and count >= _FEWEST_BLOCKS and (not best or cost < best[0]):
            best = cost, taken
    return best[1] if best else None


def colour(pattern: Pattern, most: int) -> tuple[Indices, Mask] | None:
    """Colours such that one gradient for each gives the Hessian, and the rows that go alone.

    A dense row has a colour to itself, and symmetry gives its entries. No two others that share
    a colour have a neighbour in common. None if that takes more than `most` colours.
    """
    size = pattern.shape[0]
    choices = _peeled(pattern, np.zeros(size, bool), most)
    alone, degree = min(choices, key=lambda choice: choice[0].sum() + choice[1])
    if alone.sum() + degree > most:
        return None
    rest = np.flatnonzero(~alone)
    near = pattern[rest][:, rest]
    near = Pattern(near @ near)
    own = np.full(len(rest), -1)
    for row in range(len(rest)):
        used = set(own[near.indices[near.indptr[row] : near.indptr[row + 1]]].tolist())
        own[row] = next(c for c in range(len(used) + 1) if c not in used)
    colours = np.empty(size, np.intp)
    colours[rest], colours[alone] = own, own.max() + 1 + np.arange(alone.sum())
    return (colours, alone) if colours.max() < most else None


def _peeled(pattern: Pattern, taken: Mask, most: int) -> Iterator[tuple[Mask, int]]:
    """The rows taken out so far, densest first, and the most entries in any row that is left."""
    degrees = pattern @ (~taken).astype(np.intp)
    while taken.sum() <= most and not taken.all():
        densest = int(np.where(taken, -1, degrees).argmax())
        yield taken, int(degrees[densest])
        taken = taken.copy()
        taken[densest] = True
        degrees[pattern.indices[pattern.indptr[densest] : pattern.indptr[densest + 1]]] -= 1
