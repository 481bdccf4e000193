"""Stan data as read from the user's sources, with what the user should know of it."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class LoadedData:
    values: dict[str, Any]
    origins: dict[str, str]  # where each value was set
    levels: dict[str, list[str]] = field(default_factory=dict)  # a factor's labels, from code 1
    notes: list[str] = field(default_factory=list)  # sentences, such as on rows that were dropped
