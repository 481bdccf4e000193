"""A validated, frozen Experiment."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vicompare.common.errors import UserError, did_you_mean, listed
from vicompare.config.entries import MethodEntry, plain
from vicompare.config.paths import locate
from vicompare.config.schema import RECOMMENDED, Settings
from vicompare.config.selection import QUICK
from vicompare.config.yaml_file import Location, place

FILE_REFERENCE = "reference"  # the name under which draws from files are shown
NO_FILE = Path("keywords")  # stands for the config where there is none


@dataclass(frozen=True, kw_only=True)
class Experiment:
    path: Path
    settings: Settings
    model: Path
    data: tuple[Path | dict[str, Any], ...]
    methods: tuple[MethodEntry, ...]
    reference_method: str | None
    reference_files: tuple[Path, ...]
    lines: Mapping[Location, int]
    warning: str
    frames: Mapping[str, Any] = field(default_factory=dict)  # DataFrames, by a table's `file`

    @property
    def label(self) -> str:
        return self.model.name if self.path == NO_FILE else self.path.name

    @property
    def title(self) -> str:
        return self.settings.title or Path(self.label).stem

    def locate(self, name: str) -> Path:
        return locate(self.path, name)

    def place(self, *location: str | int) -> str:
        """Where a value was set, for a message."""
        return place(str(self.path), self.lines, location)

    def error(self, key: str, message: str) -> UserError:
        """An error that can only be found once the program has been read."""
        return UserError(f"{self.place(key)}: {message}")

    def to_export(self) -> str | None:
        """The entry, sweep or `RECOMMENDED` that `export` names. Only a run heeds it."""
        if (word := self.settings.export) is None:
            return None
        names = [entry.sweep or entry.name for entry in self.methods]
        names += [FILE_REFERENCE] if self.reference_files else []
        known = [*names, *(entry.name for entry in self.methods)]
        if word in known:
            return word
        if plain(word) == RECOMMENDED:
            if self.reference_method or self.reference_files:
                return RECOMMENDED
            fault = "without a reference, nothing can be recommended. Export one of"
        elif alike := [name for name in known if plain(name) == plain(word)]:
            return alike[0]
        else:
            nearest = did_you_mean(word, [*known, RECOMMENDED])
            fault = f"this run has no entry '{word}' to export.{nearest} It has"
        raise self.error("export", f"{fault}: {listed(dict.fromkeys(names))}.")

    def asked(self) -> list[Any]:
        """For cache keys: what `resolved` leaves out of the entries."""
        return [(e.options.model_dump(), e.quick, e.sweep, e.written) for e in self.methods]

    def resolved(self) -> dict[str, Any]:
        """The config with its defaults and the command line's overrides filled in.

        It is part of cache keys, so it lacks `export`, which changes no result.
        """
        config = self.settings.model_dump(exclude_none=True, exclude={"data", "methods", "export"})
        if self.settings.data is not None:
            config = {"model": config["model"], "data": _described(self.settings.data)} | config
        config["methods"] = [
            {"method": entry.method, "name": entry.name}
            | entry.options.model_dump(exclude_none=True)
            for entry in self.methods
            if not entry.quick
        ]
        if self.reference_method or not self.reference_files:
            quick = any(entry.quick for entry in self.methods)
            config["reference"] = QUICK if quick else self.reference_method or "none"
        return {key: value for key, value in config.items() if value not in ([], {})}


def _described(value: Any) -> Any:
    """Arrays that were passed from Python go by their shape. The data's hash covers them."""
    if isinstance(value, dict):
        return {str(key): _described(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_described(item) for item in value]
    if value is None or type(value) in (str, int, float, bool):
        return value
    if (shape := getattr(value, "shape", None)) == ():
        return _described(value.item())
    return f"<{type(value).__name__}{''.join(f' {size}' for size in shape or ())}>"
