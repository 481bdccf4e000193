"""Each sweep as one group: its settings, and the one that stands for it."""

from dataclasses import dataclass, replace

import numpy as np

from vicompare.judging.tally import Tally, tallies
from vicompare.judging.verdicts import severities
from vicompare.results.records import Results


@dataclass(frozen=True, kw_only=True)
class Sweep:
    name: str
    settings: list[Tally]
    shown: Tally  # the confirmed winner, or else the closest

    @property
    def sentence(self) -> str:
        method, hoped = self.shown.method, [t for t in self.settings if t.method.confirmed is False]
        twins = len(self.shown.twins(self.settings))
        if twins and twins + 1 == len(self.settings):
            return "Every setting gave the same fit, so none is the winner. That fit:"
        if method.confirmed:
            tie = f" ({twins} more gave the same fit)" if twins else ""
            return f"Its cheapest good setting, confirmed at fresh seeds{tie}:"
        if hoped:
            return "No setting stayed good at fresh seeds. The closest:"
        if self.shown.outcome in ("fair", "poor"):
            return "No setting was good. The closest:"
        return "No setting is recommended. The one shown with the other methods:"


def sweeps_of(results: Results) -> list[Sweep]:
    groups: dict[str, list[Tally]] = {}
    for tally in tallies(results):
        if tally.method.sweep:
            groups.setdefault(tally.method.sweep, []).append(tally)

    def rank(tally: Tally) -> tuple[bool, bool, bool, float]:
        errors = np.array(tally.values("max_mean_error") or [np.inf])
        ratios = np.array(tally.values("min_sd_ratio") + tally.values("max_sd_ratio") or [1.0])
        with np.errstate(all="ignore"):
            worst = max(part.max() for part in severities(errors, ratios, results.thresholds))
        other = tally.method.name != results.reference
        return other, not tally.method.confirmed, tally.outcome == "failed", float(worst)

    return [
        Sweep(name=name, settings=group, shown=min(group, key=rank))
        for name, group in groups.items()
    ]


def collapsed(results: Results) -> tuple[Results, dict[str, str]]:
    """With one setting standing for each sweep, under the sweep's name; and those entries."""
    sweeps, taken = sweeps_of(results), {method.name for method in results.methods}
    names = {method.name: method.name for method in results.methods if not method.sweep}
    for sweep in sweeps:
        names[sweep.shown.method.name] = (
            f"{sweep.name} sweep" if sweep.name in taken else sweep.name
        )
    brief = replace(
        results,
        reference=names.get(results.reference or ""),
        methods=[replace(m, name=names[m.name]) for m in results.methods if m.name in names],
        fits=[
            replace(fit, method=names[fit.method]) for fit in results.fits if fit.method in names
        ],
    )
    return brief, {short: full for full, short in names.items()}
