"""How each method did over its repeats."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean, median

from vicompare.results.records import FitResult, MethodResult, Results

_WORST_FIRST = ("failed", "poor", "unknown", "fair", "good", "reference", "point")
# For the files. Where a run is shown, the sentence on the reference says it.
UNTRUSTED = "The reference cannot be trusted, and nor can errors against it."
_GIST_LETTERS = 8
_MOST_REMARKS = 5  # beyond which the other repeats' warnings are left to the files


def gist(remark: str) -> str:
    """Alike for remarks that differ only in their figures or variables."""
    return re.sub(r"[^a-z]", "", remark)[:_GIST_LETTERS]


def outcome_of(fit: FitResult) -> str:
    return "failed" if fit.status == "failed" else fit.verdict or "point"


@dataclass(frozen=True)
class Tally:
    """One method over its repeats."""

    method: MethodResult
    fits: list[FitResult]

    @property
    def worst(self) -> FitResult:
        return min(self.fits, key=lambda fit: _WORST_FIRST.index(outcome_of(fit)))

    @property
    def outcome(self) -> str:
        return outcome_of(self.worst)

    @property
    def borderline(self) -> bool:
        """Whether Monte Carlo error could change the worst outcome."""
        worst = [fit for fit in self.fits if outcome_of(fit) == self.outcome]
        could_improve = all(fit.best_case not in (None, fit.verdict) for fit in worst)
        rank = _WORST_FIRST.index
        ends = [fit.worst_case for fit in self.fits if fit.worst_case]
        return could_improve or any(rank(end) < rank(self.outcome) for end in ends)

    @property
    def label(self) -> str:
        """Such as "good", or "good in 3 of 5, failed in 2"."""
        counts = Counter(map(outcome_of, self.fits))
        if len(self.fits) == 1:
            return self.outcome
        first, *rest = sorted(counts, key=_WORST_FIRST.index, reverse=True)
        others = "".join(f", {outcome} in {counts[outcome]}" for outcome in rest)
        return f"{first} in {counts[first]} of {len(self.fits)}{others}"

    @property
    def cpu_seconds(self) -> float | None:
        values = self.values("cpu_seconds")
        return fmean(values) if values else None

    @property
    def remarks(self) -> list[str]:
        """The reason for its worst fit and worst failure, what to try, and any warnings."""
        finished = [fit for fit in self.fits if fit.status == "ok"]
        shown = [self.worst, Tally(self.method, finished).worst] if finished else [self.worst]
        remarks = []
        for fit in shown:
            lead = "Failed at" if fit.status == "failed" else "At"
            where = f"{lead} seed {fit.seed}: " if len(self.fits) > 1 and fit.reason else ""
            remarks += [where + fit.reason, fit.advice, *fit.warnings]
        said = set(map(gist, remarks))
        for fit in finished:
            for warning in fit.warnings:
                if gist(warning) not in said and len(said) < _MOST_REMARKS:
                    said.add(gist(warning))
                    remarks.append(f"At seed {fit.seed}: {warning}")
        return list(dict.fromkeys(filter(None, remarks)))

    @property
    def notes(self) -> list[str]:
        findings = next((fit.findings for fit in self.fits if fit.findings), [])
        notes = next((fit.notes for fit in self.fits if fit.notes), [])
        return findings + [note for note in notes if note != UNTRUSTED]

    def twins(self, others: Iterable["Tally"]) -> list["Tally"]:
        """The other settings of its sweep that gave the very same fit."""
        sweep, own = self.method.sweep, _figures(self.fits[0])
        rivals = (t for t in others if t.method.sweep == sweep and t.method != self.method)
        return [t for t in rivals if _figures(t.fits[0]) == own] if sweep and any(own) else []

    def values(self, figure: str) -> list[float]:
        return [value for fit in self.fits if (value := getattr(fit, figure)) is not None]

    def typical(self, figure: str) -> float | None:
        values = self.values(figure)
        return median(values) if values else None


def _figures(fit: FitResult) -> tuple[object, ...]:
    return fit.variables, fit.max_wasserstein, fit.max_mean_error, fit.elbo, fit.khat


def name_among(tally: Tally, others: Iterable[Tally]) -> str:
    """A setting is not named as the winner over one that gave the same fit."""
    return tally.method.sweep if tally.twins(others) else tally.method.name


def tallies(results: Results) -> list[Tally]:
    return [Tally(method, results.fits_of(method.name)) for method in results.methods]
