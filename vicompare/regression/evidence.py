"""What a baseline's points show of a changed program or data, before anything is fitted."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from vicompare.common.errors import listed
from vicompare.common.storage import digest
from vicompare.engine.at_points import AtPoints
from vicompare.fit import Array
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.regression.baseline import Points
from vicompare.regression.points import DEEPEST, log_density_at, outputs_at, probes_from, sizes_of
from vicompare.regression.sample import Sample

# Log densities are the same within this, and a share of their depth that single precision keeps.
_SAME, _SAME_SHARE = 1e-4, 1e-6
_SAME_FINGERPRINT = 1e-9  # engines and platforms differ by about 1e-13
# A Gaussian that wins back half of a probe's depth has become 1.4 times as wide. A probe that gains
# more, and this much beyond any draw, shows mass that the draws cannot stand for.
_GAIN_SHARE, _GAIN_MARGIN = 0.5, 2
_FOLLOWED = 5  # of those probes, the ones that gained most
_STEPS = np.r_[0, np.geomspace(0.02, 20, 100)]  # along the line to a probe, which is at 1
_SHALLOW = 5  # a fall in log density that still leaves mass, and that chains cross


class CannotTell(Exception):
    """Why only a refit can say. The text follows the word "since"."""


@dataclass(frozen=True, kw_only=True)
class Evidence:
    sample: Sample  # the reported variables at the draws, as the program now gives them
    changed: set[str]  # the declared variables that it gives other values for
    log_ratios: Array | None  # of the new density to the old at the draws, unless it is constant
    elsewhere: str  # where the density has changed in a way that the draws cannot show
    new_mode: str  # and where it has risen to a peak as high as theirs

    @property
    def same_posterior(self) -> bool:
        return self.log_ratios is None and not self.changed and not self.elsewhere


@np.errstate(all="ignore")
def gather(inputs: Inputs, at: AtPoints, points: Points) -> Evidence:
    sizes, (draws, old) = sizes_of(at), points.arrays()
    if names := differing(sizes, points.sizes):
        raise CannotTell(f"the parameters have changed ({listed(names, 3)})")
    count, (sample, fingerprints) = len(draws), outputs_at(inputs, at, draws)
    if digest(sorted(sample.names)) != points.reported:
        raise CannotTell("the reported variables have changed")
    changed = {
        name
        for name, sums in fingerprints.items()
        if not np.allclose(sums, points.fingerprints.get(name, np.nan), 0, _SAME_FINGERPRINT)
    }
    if names := [name for name in inputs.declarations.parameters if name in changed]:
        raise CannotTell(f"the bounds, type or place of {listed(names, 3)} have changed")

    probes, moved = probes_from(draws, sizes, len(old) - count)
    new = log_density_at(at, np.vstack([draws, probes]))
    allowed = old[:count] > -DEEPEST / 2  # rounding can take a draw over a `reject`
    if not np.isfinite(constant := np.median((new - old)[:count][allowed])):
        raise CannotTell("the program rejects most of the baseline's draws")
    gain = (new - constant).clip(-DEEPEST, DEEPEST) - old
    differs = np.abs(gain) > _SAME + _SAME_SHARE * np.abs(old)
    reweighted = differs[:count].any()
    depth = np.abs(old[np.arange(len(probes)) % count] - old[count:])
    share = (gain[count:] - gain[:count][allowed].max() - _GAIN_MARGIN) / depth
    unseen = np.flatnonzero(share > _GAIN_SHARE if reweighted else differs[count:])
    # The fewer coordinates a probe moved, the likelier it is to point at a mode.
    unseen = sorted(unseen, key=lambda i: (not moved[i], -share[i]))
    modes = (i for i in unseen[:_FOLLOWED] if _leads_to_mode(at, draws[i % count], probes[i]))
    return Evidence(
        sample=sample,
        changed=changed,
        log_ratios=np.where(allowed, gain[:count], -np.inf) if reweighted else None,
        elsewhere=_place(moved[unseen[0]]) if unseen else "",
        new_mode=next((_place(moved[i]) for i in modes), ""),
    )


def differing(new: Mapping[str, object], old: Mapping[str, object]) -> list[str]:
    return [name for name in {**new, **old} if new.get(name) != old.get(name)]


def _leads_to_mode(at: AtPoints, draw: Array, probe: Array) -> bool:
    """Whether the density falls on the line from a draw through its probe, and comes back.

    A refit cannot be left to find that: all four chains may start on the old mode's side.
    """
    heights = log_density_at(at, draw + np.outer(_STEPS, probe - draw))
    valleys = np.minimum.accumulate(heights.clip(heights[0] - DEEPEST))
    peak = np.where(heights - valleys > _SHALLOW, heights, -np.inf).argmax()
    if not peak:
        return False
    closer = np.linspace(*_STEPS[peak - 1 : peak + 2][[0, -1]], len(_STEPS))
    return bool(
        log_density_at(at, draw + np.outer(closer, probe - draw)).max() > heights[0] - _SHALLOW
    )


def _place(parameter: str) -> str:
    return "far from the baseline's draws" + (parameter and f", along {parameter}")
