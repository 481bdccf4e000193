"""What a check found."""

from dataclasses import dataclass, field
from typing import Literal

from vicompare.common.errors import listed
from vicompare.common.labels import Labels

Outcome = Literal["pass", "FAIL", "too noisy", "not checked"]


@dataclass(frozen=True)
class Change:
    method: str
    variable: str  # or two, for a correlation
    statistic: str
    old: float
    new: float
    allowed: float  # the larger of the tolerance and the noise
    tolerance: float

    @property
    def size(self) -> float:
        return abs(self.new - self.old)

    @property
    def excess(self) -> float:
        return self.size / self.allowed


@dataclass
class MethodCheck:
    name: str
    figures: list[Change] = field(default_factory=list)  # all that were compared
    faults: list[str] = field(default_factory=list)
    noisy: list[str] = field(default_factory=list)  # variables
    unchecked: str = ""  # why some or all of it could not be compared
    notes: list[str] = field(default_factory=list)
    checked: int = 0  # variables compared sharply enough

    @property
    def changes(self) -> list[Change]:
        moved = (figure for figure in self.figures if figure.size > figure.allowed)
        return sorted(moved, key=lambda change: -change.excess)

    @property
    def outcome(self) -> Outcome:
        if self.changes or self.faults:
            return "FAIL"
        return "not checked" if self.unchecked else "too noisy" if self.noisy else "pass"

    @property
    def remarks(self) -> list[str]:
        remarks = [*self.faults, self.unchecked, *self.notes]
        if self.noisy:
            remarks.append(
                f"A change of 0.3 sd, or of 25% in sd, could hide in {listed(self.noisy, 3)}."
            )
        return list(filter(None, remarks))


@dataclass(frozen=True)
class Findings:
    methods: list[MethodCheck]
    differences: list[str] = field(default_factory=list)  # which inputs are not the baseline's
    route: Literal["unchanged", "reweighted", "refitted"] = "refitted"
    account: str = ""  # of how it came to take that route
    labels: Labels = field(default_factory=Labels)

    @property
    def changes(self) -> list[Change]:
        changes = (change for method in self.methods for change in method.changes)
        return sorted(changes, key=lambda change: -change.excess)

    @property
    def regressed(self) -> bool:
        return any(method.outcome == "FAIL" for method in self.methods)

    @property
    def failed(self) -> bool:
        """A check that could see nothing has not passed."""
        return self.regressed or not any(method.checked for method in self.methods)
