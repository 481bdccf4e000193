"""The ways in which a program's parameters could be split, the most promising first."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from vicompare.fit import FitFailed, Mask
from vicompare.methods.nested.structure.graph import (
    WIDEST_BLOCK,
    blocks_of,
    colour,
    globals_for_blocks,
)
from vicompare.methods.nested.structure.layout import Layout
from vicompare.methods.nested.structure.pattern import Pattern

MOST_GLOBALS = 50  # the share of importance weights that count falls with each
MOST_COLOURS = 150  # gradients for one Hessian; 700 points then cost what MCMC does
FEW_GLOBALS = 15  # a step of the search for their peak takes 135 integrals
SMALL_VARIABLE = 10  # coordinates; a larger variable is taken for effects, and not for scales
_FEWEST_EFFECTS = 3  # that make a group


@dataclass(frozen=True, kw_only=True)
class Split:
    kind: Literal["globals", "blocks", "sparse"]
    is_global: Mask
    final: bool = True  # otherwise more scales may be found among the locals


def splits_for(pattern: Pattern, layout: Layout) -> list[Split]:
    everything = np.full(size := pattern.shape[0], True)
    scalars = layout.smallest(everything, each=1, in_all=FEW_GLOBALS)
    scales = layout.smallest(layout.bounded, each=SMALL_VARIABLE, in_all=FEW_GLOBALS)
    if scales.all():
        scales &= scalars
    dense = pattern.nnz > size**2 / 2

    found: list[Split] = []
    # With neither groups nor a scale there is nothing to nest, but a small program may fall back.
    if (scales.any() or not dense or _FEWEST_EFFECTS < size <= MOST_GLOBALS) and _can_be_sparse(
        pattern, scales
    ):
        found.append(Split(kind="sparse", is_global=scales, final=False))
    if size <= MOST_GLOBALS:
        first = dense or size <= FEW_GLOBALS
        found.insert(0 if first else len(found), Split(kind="globals", is_global=everything))
    if (hubs := globals_for_blocks(pattern, scalars, 2 * FEW_GLOBALS)) is not None:
        few, plain = hubs.sum() <= FEW_GLOBALS, not _hold_groups(pattern, hubs, scales, scalars)
        if few or plain or not found:
            found.insert(0 if few and plain else len(found), Split(kind="blocks", is_global=hubs))
    if not found:
        raise no_groups(size)
    return found


def splits_given(pattern: Pattern, is_global: Mask) -> list[Split]:
    if is_global.sum() > MOST_GLOBALS:
        raise FitFailed(
            f"`globals` covers {is_global.sum():,} values, and importance sampling serves at most "
            f"{MOST_GLOBALS}. Name only the scales, correlations and shared coefficients."
        )
    if is_global.all():
        return [Split(kind="globals", is_global=is_global)]
    found = []
    if len(blocks_of(pattern, is_global)[-1]) <= WIDEST_BLOCK:
        found.append(Split(kind="blocks", is_global=is_global))
    if _can_be_sparse(pattern, is_global):
        found.append(Split(kind="sparse", is_global=is_global))
    if not found:
        raise FitFailed(
            f"Given these `globals`, some of the other parameters each depend on more than "
            f"{MOST_COLOURS} of the rest, which is too dense. Name more, or try `fixed_sample`."
        )
    return found


def no_groups(size: int) -> FitFailed:
    return FitFailed(
        f"Its {size:,} parameters depend on one another too densely to fall into groups, and are "
        f"too many to be all globals, which can number {MOST_GLOBALS}. Try `fixed_sample`."
    )


def _can_be_sparse(pattern: Pattern, is_global: Mask) -> bool:
    rest = np.flatnonzero(~is_global)
    return len(rest) > 0 and colour(pattern[rest][:, rest], MOST_COLOURS) is not None


def _hold_groups(pattern: Pattern, hubs: Mask, scales: Mask, scalars: Mask) -> bool:
    """Whether effects are among the hubs, where they would make a funnel or a curved ridge.

    The signs are a scale that governs hubs and no local, or hubs that each reach only a few locals.
    """
    to_locals, to_hubs = (pattern @ mask.astype(np.intp) for mask in (~hubs, hubs & ~scales))
    governs = scales & hubs & (to_locals == 0) & (to_hubs > 1)
    narrow = hubs & ~scales & ~scalars & (to_locals > 0) & (to_locals <= (~hubs).sum() / 3)
    return bool(governs.any() or narrow.sum() >= _FEWEST_EFFECTS)
