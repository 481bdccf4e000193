"""The entries under `methods`."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from vicompare.common.errors import UserError, brief, did_you_mean
from vicompare.common.sections import as_list
from vicompare.config.method_options import MethodOptions
from vicompare.config.paths import locate
from vicompare.config.sweeps import as_yaml, grid_of
from vicompare.config.validation import validate
from vicompare.config.yaml_file import Document, Location
from vicompare.data.json_data import read_json

DEFAULT_METHODS = ("mcmc", "meanfield", "fullrank", "pathfinder", "laplace")

# Method name to a loader of its options, so that only the methods in use are imported.
OptionSchemas = Mapping[str, Callable[[], type[MethodOptions]]]

_NAME = re.compile(r"\w[\w .+=()-]{0,59}")
_LONGEST_NAME = 200  # of a sweep's setting, within what file systems allow


@dataclass(frozen=True, kw_only=True)
class MethodEntry:
    name: str
    method: str
    options: MethodOptions
    quick: bool = False  # the quick reference, whose options are those of its chains
    sweep: str = ""  # the name of the entry whose sweep this is one setting of
    written: str = ""  # that setting as an entry of its own


def plain(name: str) -> str:
    return re.sub(r"[-_ ]", "", name.lower())


def method_named(word: str, schemas: OptionSchemas) -> str | None:
    return next((method for method in schemas if plain(method) == plain(word)), None)


def unknown_method(word: str, known: Sequence[str]) -> str:
    fix = did_you_mean(word, known) or f" The methods are: {', '.join(known)}."
    return f"unknown method {brief(word)}.{fix}"


def written_names(given: Any) -> list[str]:
    items = as_list(given) or DEFAULT_METHODS
    return [str(i.get("name") or i.get("method") if isinstance(i, dict) else i) for i in items]


def with_files_read(config: Path, option: str, value: Any) -> Any:
    """Values in place of file names, so that they can be hashed and sent to other machines."""
    if isinstance(value, list) and option == "inits":
        return [with_files_read(config, option, item) for item in value]
    if not isinstance(value, str):
        return value
    content = read_json(locate(config, value), f"`{option}` file")
    return content.get(option, content) if isinstance(content, dict) else content


def with_inits(entry: MethodEntry, inits: Any) -> MethodEntry:
    """The config's own `inits`, for a method that has a start and sets none."""
    options = entry.options
    if inits is None or "inits" in options.model_fields_set or not options.takes_inits(inits):
        return entry
    return replace(entry, options=options.model_copy(update={"inits": inits}))


def _written(entry: MethodEntry, options: dict[str, Any]) -> str:
    needed = {key: value for key, value in options.items() if key not in entry.options.idle}
    return as_yaml({"method": entry.method} | needed)


class EntryReader:
    def __init__(self, config: Path, schemas: OptionSchemas, document: Document) -> None:
        self._config, self._schemas, self._document = config, schemas, document
        self._lines: dict[str, int] = {}  # where each name was first used
        self._sweeps: set[str] = set()

    def read(self, given: Any) -> list[MethodEntry]:
        if given == []:
            self._document.complain(
                ("methods",), "`methods` is empty. List some, or remove the key."
            )
        entries = []
        for index, item in enumerate(as_list(given) or DEFAULT_METHODS):
            at: Location = ("methods", index) if isinstance(given, list) else ("methods",)
            entries += self._entries(dict(item) if isinstance(item, dict) else {"method": item}, at)
        return entries

    def _entries(self, options: dict[str, Any], at: Location) -> list[MethodEntry]:
        word, name, sweep = (options.pop(key, None) for key in ("method", "name", "sweep"))
        complain = self._document.complain
        if not isinstance(word, str):
            complain(at, "write a method as `meanfield` or `{method: meanfield, ...}`.")
            return []
        if not (method := method_named(word, self._schemas)):
            complain((*at, "method"), unknown_method(word, list(self._schemas)))
            return []
        name = method if name is None else str(name).strip()
        if not _NAME.fullmatch(name):
            complain(
                (*at, "name"),
                f"the name {brief(name)} cannot be a file name. Start with a letter or digit, "
                "and use up to 60 letters, digits, spaces and - _ . + = ( ).",
            )
        if sweep is None:
            return self._entry(name, method, options, at)
        if name in self._sweeps:
            complain((*at, "name"), f"another sweep is named '{name}'. Give this one a `name`.")
        self._sweeps.add(name)
        try:
            grid = grid_of(sweep, options)
        except ValueError as error:
            complain((*at, "sweep"), str(error))
            return []
        return [
            replace(entry, sweep=name, written=_written(entry, options | values))
            for label, values in grid
            for entry in self._entry(f"{name} {label}", method, options | values, at)
        ]

    def _entry(
        self, name: str, method: str, options: dict[str, Any], at: Location
    ) -> list[MethodEntry]:
        document, options = self._document, dict(options)
        if len(name.encode()) > _LONGEST_NAME:
            document.complain(at, "the settings' names are too long. Sweep fewer options.")
        if name.casefold() in self._lines:
            line = self._lines[name.casefold()]
            document.complain(
                (*at, "name"),
                f"the name '{name}' is already used{f' on line {line}' if line else ''}. "
                "Give this entry a `name` of its own.",
            )
        self._lines.setdefault(name.casefold(), document.line_of((*at, "name")))
        for option in options.keys() & {"inits", "inv_metric"}:
            try:
                options[option] = with_files_read(self._config, option, options[option])
            except UserError as error:
                document.complain((*at, option), str(error))
                del options[option]
        valid = validate(self._schemas[method](), options, document, at)
        return [] if valid is None else [MethodEntry(name=name, method=method, options=valid)]
