"""How each method did across data sets, and which one to use on all of them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from vicompare.common.errors import counted, listed
from vicompare.judging import calibration
from vicompare.judging.tally import Tally, gist, name_among
from vicompare.results.datasets import LOG_DENSITY, Calibration, DatasetsResults
from vicompare.results.records import MethodResult

GOOD_SHARE, BAD_SHARE = 0.9, 0.01  # at least so many good, and at most so many poor or failed
_Z = 1.96
_MOST_WARNINGS = 2  # kinds, for each method


@dataclass(frozen=True, kw_only=True)
class Record:
    """One method on every data set that could be used."""

    method: MethodResult
    tallies: dict[str, Tally]  # by data set
    calibration: list[Calibration]  # worst first

    def where(self, *outcomes: str) -> list[str]:
        return [name for name, tally in self.tallies.items() if tally.outcome in outcomes]

    @property
    def good_share(self) -> float:
        return len(self.where("good")) / len(self.tallies)

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's, at 95%."""
        share, count = self.good_share, len(self.tallies)
        half = _Z * math.sqrt(share * (1 - share) / count + (_Z / count / 2) ** 2)
        centre, scale = share + _Z**2 / count / 2, 1 + _Z**2 / count
        return max((centre - half) / scale, 0), min((centre + half) / scale, 1)

    @property
    def cpu_seconds(self) -> float:
        """Of one fit to each data set."""
        return sum(tally.cpu_seconds or 0 for tally in self.tallies.values())

    @property
    def calibrated(self) -> str:
        return calibration.overall(self.calibration)

    @property
    def remarks(self) -> Iterator[str]:
        for outcome, words in (("failed", "Failed"), ("poor", "Poor"), ("fair", "Fair")):
            if names := self.where(outcome):
                reason = self.tallies[names[0]].worst.reason
                lead = "" if len(names) == 1 else f" On {names[0]}"
                yield f"{words} on {listed(names, 5)}{lead and '.'}{lead}: {reason}"
        if close := [name for name in self.where("good") if self.tallies[name].borderline]:
            yield f"Good, but borderline, on {listed(close, 5)}."
        doubted = [name for name, t in self.tallies.items() if _is_untrustworthy(t)]
        if doubted:
            yield f"Its chains cannot be trusted on {listed(doubted, 5)}."
        yield from self._warnings()
        if self.calibration_fault:
            yield self.calibration_fault

    def _warnings(self) -> Iterator[str]:
        """The commonest, with the data sets that had it."""
        cases: dict[str, dict[str, str]] = {}
        for name, tally in self.tallies.items():
            for warning in (warning for fit in tally.fits for warning in fit.warnings):
                cases.setdefault(gist(warning), {}).setdefault(name, warning)
        for texts in sorted(cases.values(), key=len, reverse=True)[:_MOST_WARNINGS]:
            text, *others = dict.fromkeys(texts.values())
            if others or len(texts) < len(self.tallies):
                more = f", and likewise on {len(texts) - 1:,} more" if len(texts) > 1 else ""
                text = f"On {next(iter(texts))}{more}: {text}"
            yield text

    @property
    def calibration_fault(self) -> str:
        rows = [row for row in self.calibration if row.calibrated == "no"]
        # A variable says more than the log density does.
        if rows := [row for row in rows if row.variable != LOG_DENSITY] or rows:
            more = f"; and {len(rows) - 2:,} more" if len(rows) > 2 else ""
            return f"Miscalibrated: {'; '.join(row.shape for row in rows[:2])}{more}."
        why = next((row.shape for row in self.calibration if row.shape), "")
        return why and f"Calibration is unknown: {why}."


def _is_untrustworthy(tally: Tally) -> bool:
    chains = tally.method.kind == "chains" and not tally.fits[0].quick
    return chains and any(f.health and f.health.standing == "untrustworthy" for f in tally.fits)


def records(results: DatasetsResults) -> list[Record]:
    return [
        Record(
            method=method,
            tallies={
                dataset.name: Tally(method, [f for f in dataset.fits if f.method == method.name])
                for dataset in results.usable
            },
            calibration=calibration.worst_first(
                [row for row in results.calibration if row.method == method.name]
            ),
        )
        for method in results.methods
    ]


def recommended(results: DatasetsResults) -> Record | None:
    def serves(record: Record) -> bool:
        if len(record.where("poor", "failed")) > BAD_SHARE * len(record.tallies):
            return False
        if results.reference is None:
            return record.calibrated == "yes"
        return record.good_share >= GOOD_SHARE and record.calibrated != "no"

    fit = [record for record in records(results) if record.method.recommendable and serves(record)]
    return min(fit, key=lambda record: record.cpu_seconds, default=None)


def answer(results: DatasetsResults) -> str:
    found, total = records(results), len(results.usable)
    candidates = [record for record in found if record.method.recommendable]
    if not candidates:
        return "No approximation was run, so there is none to recommend."
    if (best := recommended(results)) is None:
        return _none_serves(results, candidates)
    first = results.usable[0].name
    name = name_among(best.tallies[first], [record.tallies[first] for record in found])
    if results.reference is None:
        return (
            f"{name} is the cheapest method that passed calibration on "
            f"{counted(total, 'simulated data set')}. That can miss a bias below about "
            f"{5 / math.sqrt(total):.1g} sd, and errors that cancel between data sets."
        )
    good, (low, _) = len(best.where("good")), best.interval
    where = f"all {total:,}" if good == total else f"{good:,} of {total:,}"
    paste = f" As an entry: `{best.method.written}`" if best.method.written else ""
    return (
        f"{name} is the cheapest method that held up: it was good on {where} data "
        f"sets. On others like them, expect it to be good on {low:.0%} or more.{paste}"
    )


def _none_serves(results: DatasetsResults, candidates: list[Record]) -> str:
    if results.reference is None and not results.simulated:
        return "No approximation can be recommended without a reference."
    if results.reference is None:
        if len(results.usable) < calibration.FEWEST_FOR_YES:
            return "There are too few data sets to recommend on. Raise `count`, say to 200."
        return "No approximation passed calibration with few enough failures. Keep MCMC."
    closest = max(candidates, key=lambda record: record.good_share)
    sentence = "No approximation held up across the data sets."
    if good := len(closest.where("good")):
        sentence += (
            f" The closest was {closest.method.name}, good on {good:,} of {len(closest.tallies):,}."
        )
    if unknown := len(closest.where("unknown")):
        return f"{sentence} On {unknown:,} the reference gave no verdict, which counts against it."
    return f"{sentence} Keep MCMC."


def exit_status(results: DatasetsResults, strict: bool) -> int:
    broken = len(results.usable) < len(results.datasets)
    if broken and not results.simulated:
        return 2
    fits = [fit for dataset in results.datasets for fit in dataset.fits]
    failed = [fit.status == "failed" for fit in fits]
    of_reference = [fit.status == "failed" for fit in fits if fit.method == results.reference]
    unjudged = bool(of_reference) and all(of_reference)
    return int(all(failed) or unjudged or (strict and (broken or any(failed))))
