"""Peaks of the density away from a baseline's draws.

A refit cannot be left to find one: all four chains may start on the old mode's side.
"""

import numpy as np

from vicompare.common.names import base_of
from vicompare.engine.at_points import AtPoints
from vicompare.fit import Array
from vicompare.regression.baseline import Points
from vicompare.regression.points import COLD, DEEPEST, FURTHEST, log_density_at

FOLLOWED = 5  # of the points that hint at a mode, the likeliest
_STEPS = np.r_[0, np.geomspace(0.02, 20, 100)]  # along the line to such a point, which is at 1
_SHALLOW = 5  # a fall in log density that still leaves mass, and that chains cross
_NEAREST = 4  # sds, within which the draws speak for themselves
# The density rises over about the second half of the way to a peak, so rungs may be twice as far
# out each time. So many reach 8,000 sds.
_RUNGS = 12
_SUSPECTS = 50  # elements that are moved again, alone


def leads_to_mode(at: AtPoints, draw: Array, probe: Array) -> bool:
    """Whether the density falls on the line from a draw through its probe, and comes back."""
    heights = log_density_at(at, draw + np.outer(_STEPS, probe - draw))
    valleys = np.minimum.accumulate(heights.clip(heights[0] - DEEPEST))
    peak = np.where(heights - valleys > _SHALLOW, heights, -np.inf).argmax()
    if not peak or np.isinf(heights[0]):
        return False
    around = _STEPS[peak - 1 : peak + 2]
    closer = np.linspace(around[0], around[-1], len(_STEPS))
    return bool(
        log_density_at(at, draw + np.outer(closer, probe - draw)).max() > heights[0] - _SHALLOW
    )


@np.errstate(all="ignore")
def element_with_second_mode(at: AtPoints, points: Points) -> str:
    """The name of one, or "". There are too few probes to move each element of an array alone.

    Each array moves outwards whole, and the gradient shows every element at which the density
    rises again. That is exact for group effects, which are independent given the rest.
    """
    (draws, heights), names = points.arrays(), at.coordinate_names
    draw = draws[np.argsort(heights[: len(draws)])[len(draws) // 2]]
    centre, sd = np.median(draws, axis=0), draws.std(axis=0)
    outwards = np.geomspace(_NEAREST * sd, np.maximum(FURTHEST * sd, abs(centre) + COLD), _RUNGS)
    ladder, bases = centre + np.vstack([-outwards, outwards]), np.array(list(map(base_of, names)))

    def rises(rows: Array) -> Array:
        """By how much the density would, were each coordinate as far out again."""
        found = at.log_density(rows).gradients * (rows - centre)
        return np.where(rows != draw, np.nan_to_num(found), 0)

    arrays = [bases == name for name, size in points.sizes.items() if size > 1]
    if not arrays:
        return ""
    together = rises(np.vstack([np.where(array, ladder, draw) for array in arrays]))
    together = together.reshape(len(arrays), *ladder.shape).sum(axis=0)
    suspects = [i for i in np.argsort(-together.max(axis=0)) if together[:, i].max() > 0]
    if not (suspects := suspects[:_SUSPECTS]):
        return ""
    probes = np.tile(draw, (len(suspects), 1))
    for probe, i in zip(probes, suspects, strict=True):
        probe[i] = ladder[together[:, i].argmax(), i]
    alone = rises(probes).sum(axis=1)
    likeliest = (row for row in np.argsort(-alone)[:FOLLOWED] if alone[row] > 0)
    return next((names[suspects[r]] for r in likeliest if leads_to_mode(at, draw, probes[r])), "")
