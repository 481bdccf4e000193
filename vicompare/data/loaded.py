"""Stan data as read from the user's sources, with what the user should know of it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

from vicompare.common.errors import UserError, brief


@dataclass(frozen=True, kw_only=True)
class LoadedData:
    values: dict[str, Any]
    origins: dict[str, str]  # where each value was set
    levels: dict[str, list[str]] = field(default_factory=dict)  # a factor's labels, from code 1
    notes: list[str] = field(default_factory=list)  # sentences, such as on rows that were dropped

    @property
    def all_notes(self) -> list[str]:
        return list(dict.fromkeys([*self.notes, *_differing_codes(self.levels)]))


def merged(sources: Iterable[tuple[str, dict[str, Any]]]) -> tuple[dict[str, Any], dict[str, str]]:
    """The values of all (origin, data) pairs, and for each value its origin."""
    values: dict[str, Any] = {}
    origins: dict[str, str] = {}
    for origin, data in sources:
        for name, value in data.items():
            if name in values:
                raise UserError(
                    f"The data variable '{name}' is set in both {origins[name]} and {origin}. "
                    "Remove one of the two."
                )
            values[name], origins[name] = value, origin
    return values, origins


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
