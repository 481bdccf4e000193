"""Takes fits in whatever order they end, and assesses the reference first."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from vicompare.judging.assessment import Assessor, Candidate
from vicompare.results.records import FitName, FitResult, Pair

# Called with each fit's record, its draws unless it failed, and its log.
Observer = Callable[[FitResult, Candidate | None, str | None], None]


@dataclass(frozen=True, kw_only=True)
class Entrant:
    record: FitResult  # so far only its name, seed and status
    log: str | None
    candidate: Callable[[], Candidate]  # loads its draws


class Judge:
    def __init__(
        self,
        new_assessor: Callable[[Sequence[str]], Assessor],
        reference: FitName | None,
        observer: Observer,
    ) -> None:
        self._new_assessor, self._reference, self._observer = new_assessor, reference, observer
        self._assessor: Assessor | None = None
        self._held: list[Entrant] = []
        self.records: dict[FitName, FitResult] = {}

    @property
    def pairs(self) -> list[Pair]:
        return self._assessor.pairs if self._assessor else []

    def assessor(self, names: Sequence[str]) -> Assessor:
        """The variables' names come from the probe, or failing that from the first fit."""
        self._assessor = self._assessor or self._new_assessor(names)
        return self._assessor

    def take(self, entrant: Entrant) -> None:
        if self._assessor is None and entrant.record.status == "ok":
            self.assessor(entrant.candidate().fit.names)
        if entrant.record.name == self._reference:
            self._assess(entrant)
        else:
            self._held.append(entrant)
        while self._held and (self._reference is None or self._reference in self.records):
            self._assess(self._held.pop(0))

    def _assess(self, entrant: Entrant) -> None:
        record, candidate = entrant.record, None
        if record.status == "ok":
            candidate = entrant.candidate()
            assessor = self.assessor(candidate.fit.names)
            is_reference = record.name == self._reference
            record = (assessor.assess_reference if is_reference else assessor.assess)(candidate)
        self.records[record.name] = record
        self._observer(record, candidate, entrant.log)
