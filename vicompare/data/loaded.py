"""Stan data as read from the user's sources, with what the user should know of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

from vicompare.common.errors import brief


@dataclass(frozen=True, kw_only=True)
class LoadedData:
    values: dict[str, Any]
    origins: dict[str, str]  # where each value was set
    levels: dict[str, list[str]] = field(default_factory=dict)  # a factor's labels, from code 1
    notes: list[str] = field(default_factory=list)  # sentences, such as on rows that were dropped

    @property
    def all_notes(self) -> list[str]:
        return [*self.notes, *_differing_codes(self.levels)]


def _differing_codes(levels: Mapping[str, list[str]]) -> list[str]:
    """Notes on factors that may index one vector, as home and away teams do, but disagree."""
    notes = []
    for (first, ours), (second, theirs) in combinations(levels.items(), 2):
        codes = {label: code for code, label in enumerate(theirs, 1)}
        for code, label in enumerate(ours, 1):
            if codes.get(label, code) != code and any(map(str.isalpha, label)):
                notes.append(
                    f"The label {brief(label)} is {code} in '{first}' but {codes[label]} in "
                    f"'{second}'. If they name the same groups, give both the same `levels`."
                )
                break
    return notes
