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
from vicompare.regression.modes import FOLLOWED, element_with_second_mode, leads_to_mode
from vicompare.regression.points import DEEPEST, log_density_at, outputs_at, probes_from, sizes_of
from vicompare.regression.sample import Sample

# Log densities are the same within this, and a share of their depth that single precision keeps.
_SAME, _SAME_SHARE = 1e-4, 1e-6
_SAME_FINGERPRINT = 1e-9  # engines and platforms differ by about 1e-13
# A Gaussian that wins back half of a probe's depth has become 1.4 times as wide. A probe that gains
# more, and this much beyond any draw, shows mass that the draws cannot stand for.
_GAIN_SHARE, _GAIN_MARGIN = 0.5, 2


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
    risen = np.flatnonzero(share > _GAIN_SHARE if reweighted else differs[count:])
    # The fewer coordinates a probe moved, the likelier it is to point at a mode.
    unseen = sorted(risen, key=lambda i: (not moved[i], -share[i]))
    modes = (i for i in unseen[:FOLLOWED] if leads_to_mode(at, draws[i % count], probes[i]))
    new_mode = next((_place(moved[i]) for i in modes), "")
    elsewhere = _place(moved[unseen[0]]) if unseen else ""
    if differs.any() and not new_mode and (element := element_with_second_mode(at, points)):
        elsewhere = _place(element)  # even if it was there before, its mass may have changed
        new_mode = "" if points.missed_mode else elsewhere
    return Evidence(
        sample=sample,
        changed=changed,
        log_ratios=np.where(allowed, gain[:count], -np.inf) if reweighted else None,
        elsewhere=elsewhere,
        new_mode=new_mode,
    )


def differing(new: Mapping[str, object], old: Mapping[str, object]) -> list[str]:
    return [name for name in {**new, **old} if new.get(name) != old.get(name)]


def _place(parameter: str) -> str:
    return "far from the baseline's draws" + (parameter and f", along {parameter}")
