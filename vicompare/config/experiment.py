"""A config file as a validated, frozen Experiment."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vicompare.config.method_options import MethodOptions
from vicompare.config.schema import Settings
from vicompare.config.validation import validate
from vicompare.config.yaml_file import MAX_BYTES, Document, Location, parse_yaml
from vicompare.data import posteriordb
from vicompare.data.json_data import read_json
from vicompare.data.text import decode, encoding_is_unknown, plain_spaces, read_bytes
from vicompare.errors import UserError, brief, did_you_mean

DEFAULT_METHODS = ("mcmc", "meanfield", "fullrank", "pathfinder", "laplace")
DEFAULT_REFERENCE = "mcmc"
FILE_REFERENCE = "reference"  # the name under which draws from files are shown

# Method name to a loader of its options, so that only the methods in use are imported.
OptionSchemas = Mapping[str, Callable[[], type[MethodOptions]]]

_NAME = re.compile(r"\w[\w .+=()-]{0,59}")


@dataclass(frozen=True)
class MethodEntry:
    name: str
    method: str
    options: MethodOptions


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
    def title(self) -> str:
        return self.settings.title or self.path.stem

    def locate(self, name: str) -> Path:
        return _locate(self.path, name)

    def error(self, key: str, message: str) -> UserError:
        """An error that can only be found once the program has been read."""
        return UserError(f"{self.path}:{self.lines.get((key,), 1)}: {message}")

    def resolved(self) -> dict[str, Any]:
        """The config with its defaults and the command line's overrides filled in."""
        config = self.settings.model_dump(exclude_none=True)
        config["methods"] = [
            {"method": entry.method, "name": entry.name}
            | entry.options.model_dump(exclude_none=True)
            for entry in self.methods
        ]
        if self.reference_method or not self.reference_files:
            config["reference"] = self.reference_method or "none"
        return {key: value for key, value in config.items() if value not in ([], {})}


def load_experiment(
    path: Path, schemas: OptionSchemas, seed: int | None = None, only: Sequence[str] = ()
) -> Experiment:
    """Read a config, reporting all its problems at once. `only` chooses methods by name."""
    if path.suffix == ".stan":
        raise UserError(f"{path} is a program, not a config. `vicompare init {path}` writes one.")
    content = read_bytes(path, "config", MAX_BYTES)
    document = parse_yaml(plain_spaces(decode(content, str(path))), str(path))
    given = document.value
    if not isinstance(given, dict):
        raise UserError(
            f"{path}:1: a config is a YAML mapping with at least `model: FILE.stan`. "
            "`vicompare init FILE.stan` writes one."
        )
    settings = validate(Settings, given, document, ())
    methods = _method_entries(path, given.get("methods"), schemas, document)
    _check_inputs(path, given, document)
    reference = _reference_names(path, given, document)
    document.raise_problems()
    assert settings is not None

    if seed is not None:
        settings = settings.model_copy(update={"seed": seed})
    if only:
        methods = _choose(methods, only, schemas)
    if settings.posteriordb:
        model, data_file, draws = posteriordb.locate(
            _locate(path, settings.posteriordb.path), settings.posteriordb.name
        )
        data: list[Path | dict[str, Any]] = [data_file]
    else:
        model, draws = _locate(path, settings.model or ""), None
        data = [
            _locate(path, item) if isinstance(item, str) else item
            for item in _as_items(settings.data)
        ]

    method, files = None, [draws] if draws and reference is None else []
    if reference is None and not files:
        method = next((e.name for e in methods if e.method == DEFAULT_REFERENCE), None)
    elif reference and _is_method_name(reference, given):
        method = next((e.name for e in methods if _plain(e.name) == _plain(reference[0])), None)
    elif reference:
        matches = (match for name in reference for match in _matches(path, name))
        files = list({match.resolve(): match for match in matches}.values())
    if files and any(entry.name.lower() == FILE_REFERENCE for entry in methods):
        raise UserError(f"{path}: the name '{FILE_REFERENCE}' is taken by the reference draws.")
    warning = ""
    if encoding_is_unknown(content) and not repr(given).isascii():
        warning = f"{path} is not UTF-8, so its encoding was guessed. Save it as UTF-8 to be sure."
    return Experiment(
        path=path,
        settings=settings,
        model=model,
        data=tuple(data),
        methods=tuple(methods),
        reference_method=method,
        reference_files=tuple(files),
        lines=document.lines,
        warning=warning,
    )


def _locate(config: Path, name: str) -> Path:
    path = config.parent / os.path.expanduser(name)
    # A config written on Windows.
    return path if os.path.exists(path) else config.parent / str(name).replace("\\", "/")


def _matches(config: Path, name: str) -> list[Path]:
    path = _locate(config, name)
    if os.path.isfile(path):
        return [path]
    return sorted(path.parent.glob(path.name)) if "*" in path.name and "**" not in name else []


def _as_items(value: Any) -> list[Any]:
    return [] if value is None else value if isinstance(value, list) else [value]


def _plain(name: str) -> str:
    return re.sub(r"[-_ ]", "", name.lower())


def _check_inputs(path: Path, given: dict[str, Any], document: Document) -> None:
    def check_file(name: str, at: Location) -> None:
        file = _locate(path, name)
        if not os.path.isfile(file):
            beside = os.listdir(file.parent) if os.path.isdir(file.parent) else []
            fix = did_you_mean(file.name, beside) or " Paths are relative to the config file."
            document.complain(at, f"there is no file {file}.{fix}")

    if given.get("posteriordb") is not None:
        for key in ("model", "data", "table"):
            if given.get(key) is not None:
                document.complain((key,), f"`posteriordb` supplies this. Remove `{key}`.")
    elif given.get("model") is None:
        document.complain((), "`model` is missing. Add `model: FILE.stan`.")
    elif isinstance(given["model"], str):
        check_file(given["model"], ("model",))
    for index, item in enumerate(_as_items(given.get("data"))):
        if isinstance(item, str):
            check_file(item, ("data", index))
        elif not isinstance(item, dict):
            document.complain(
                ("data", index),
                f"`data` takes file names and mappings of names to values, not {brief(item)}.",
            )
    for index, table in enumerate(_as_items(given.get("table"))):
        if isinstance(table, dict) and isinstance(table.get("file"), str):
            at = ("table", index) if isinstance(given["table"], list) else ("table",)
            check_file(table["file"], (*at, "file"))


def _written_names(given: dict[str, Any]) -> list[str]:
    items = _as_items(given.get("methods")) or DEFAULT_METHODS
    return [str(i.get("name") or i.get("method") if isinstance(i, dict) else i) for i in items]


def _is_method_name(reference: list[str], given: dict[str, Any]) -> bool:
    return len(reference) == 1 and _plain(reference[0]) in map(_plain, _written_names(given))


def _reference_names(path: Path, given: dict[str, Any], document: Document) -> list[str] | None:
    """None where the default applies, and an empty list for `reference: none`."""
    if given.get("reference") is None:
        return None
    names = [str(name) for name in _as_items(given["reference"])]
    if _is_method_name(names, given):
        return names
    if [name.lower() for name in names] == ["none"]:
        return []
    for index, name in enumerate(names):
        if not _matches(path, name):
            fix = did_you_mean(name, _written_names(given)) or " Use `none` for no reference."
            document.complain(
                ("reference", index),
                f"the reference '{name}' is neither a name under `methods` nor a file.{fix}",
            )
    return names


def _method_named(word: str, schemas: OptionSchemas) -> str | None:
    return next((method for method in schemas if _plain(method) == _plain(word)), None)


def _unknown_method(word: str, known: Sequence[str]) -> str:
    fix = did_you_mean(word, known) or f" The methods are: {', '.join(known)}."
    return f"unknown method {brief(word)}.{fix}"


def _with_files_read(config: Path, option: str, value: Any) -> Any:
    """Values in place of file names, so that they can be hashed and sent to other machines."""
    if isinstance(value, list) and option == "inits":
        return [_with_files_read(config, option, item) for item in value]
    if not isinstance(value, str):
        return value
    content = read_json(_locate(config, value), f"`{option}` file")
    return content.get(option, content) if isinstance(content, dict) else content


def _method_entries(
    config: Path, given: Any, schemas: OptionSchemas, document: Document
) -> list[MethodEntry]:
    if given == []:
        document.complain(("methods",), "`methods` is empty. List some, or remove the key.")
    entries: list[MethodEntry] = []
    lines: dict[str, int] = {}
    for index, item in enumerate(_as_items(given) or DEFAULT_METHODS):
        at: Location = ("methods", index) if isinstance(given, list) else ("methods",)
        options = dict(item) if isinstance(item, dict) else {"method": item}
        word, name = options.pop("method", None), options.pop("name", None)
        if not isinstance(word, str):
            document.complain(at, "write a method as `meanfield` or `{method: meanfield, ...}`.")
            continue
        if not (method := _method_named(word, schemas)):
            document.complain((*at, "method"), _unknown_method(word, list(schemas)))
            continue
        name = method if name is None else str(name).strip()
        if not _NAME.fullmatch(name):
            document.complain(
                (*at, "name"),
                f"the name {brief(name)} cannot be a file name. Start with a letter or digit, "
                "and use up to 60 letters, digits, spaces and - _ . + = ( ).",
            )
        elif name.casefold() in lines:
            document.complain(
                (*at, "name"),
                f"the name '{name}' is already used on line {lines[name.casefold()]}. "
                "Give this entry a `name` of its own.",
            )
        lines.setdefault(name.casefold(), document.line_of((*at, "name")))
        for option in options.keys() & {"inits", "inv_metric"}:
            try:
                options[option] = _with_files_read(config, option, options[option])
            except UserError as error:
                document.complain((*at, option), str(error))
                del options[option]
        if (valid := validate(schemas[method](), options, document, at)) is not None:
            entries.append(MethodEntry(name, method, valid))
    return entries


def _choose(
    entries: list[MethodEntry], only: Sequence[str], schemas: OptionSchemas
) -> list[MethodEntry]:
    """The named entries. A method that the config does not list runs at its defaults."""
    chosen: dict[str, MethodEntry] = {}
    for word in only:
        method = _method_named(word, schemas)
        found = [e for e in entries if e.name == word] or [
            e for e in entries if _plain(e.name) == _plain(word)
        ]
        if not found and method:
            found = [e for e in entries if e.method == method] or [_at_defaults(method, schemas)]
        if not found:
            known = list(dict.fromkeys([*(e.name for e in entries), *schemas]))
            raise UserError(f"--methods: {_unknown_method(word, known)}")
        chosen |= {entry.name: entry for entry in found}
    return list(chosen.values())


def _at_defaults(method: str, schemas: OptionSchemas) -> MethodEntry:
    schema = schemas[method]()
    if required := [name for name, info in schema.model_fields.items() if info.is_required()]:
        raise UserError(f"--methods: {method} needs `{required[0]}`. List it in the config.")
    return MethodEntry(method, method, schema())
