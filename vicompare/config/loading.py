"""A config file, or keywords, to an Experiment. All its problems are reported at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vicompare.common.errors import UserError, brief, did_you_mean
from vicompare.common.sections import as_list
from vicompare.config import selection
from vicompare.config.entries import (
    EntryReader,
    MethodEntry,
    OptionSchemas,
    plain,
    with_files_read,
    with_inits,
    written_names,
)
from vicompare.config.experiment import FILE_REFERENCE, NO_FILE, Experiment
from vicompare.config.paths import check_file, locate, matches
from vicompare.config.schema import Settings
from vicompare.config.validation import validate
from vicompare.config.yaml_file import MAX_BYTES, Document, parse_yaml
from vicompare.data import posteriordb
from vicompare.data.text import decode, encoding_is_unknown, plain_spaces, read_bytes


@dataclass(frozen=True, kw_only=True)
class Overrides:
    """What flags and keywords change in a config."""

    keys: Mapping[str, Any] = field(default_factory=dict)
    only: Sequence[str] = ()  # entries or methods, by name
    quick: bool = False
    frames: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class _Reference:
    method: str | None = None
    files: tuple[Path, ...] = ()
    quick: bool = False
    default: bool = False


def load_experiment(
    path: Path, schemas: OptionSchemas, overrides: Overrides | None = None
) -> Experiment:
    overrides = overrides or Overrides()
    document, warning = (Document(str(path), {}), "") if path == NO_FILE else _parse(path)
    document.override(overrides.keys)
    given = document.value
    try:
        given["inits"] = with_files_read(path, "inits", given.get("inits"))
    except UserError as error:
        document.complain(("inits",), str(error))
        given["inits"] = None
    settings = validate(Settings, given, document, ())
    entries = EntryReader(path, schemas, document).read(given.get("methods"))
    _check_inputs(path, given, document, overrides.frames)
    reference = _reference(path, given, entries, document)
    document.raise_problems()
    assert settings is not None

    if settings.posteriordb:
        source = settings.posteriordb
        model, data_file, draws = posteriordb.locate(locate(path, source.path), source.name)
        data: list[Path | dict[str, Any]] = [data_file]
        reference = _Reference(files=(draws,)) if draws and reference.default else reference
    else:
        model = locate(path, settings.model or "")
        data = [locate(path, d) if isinstance(d, str) else d for d in as_list(settings.data)]
    reference = _Reference(quick=True) if overrides.quick else reference
    entries, method = _selected(entries, reference, settings, schemas, overrides)
    for problem in selection.unknown_starts(entries):
        document.complain(("methods",), problem)
    document.raise_problems()
    if reference.files and any(entry.name.lower() == FILE_REFERENCE for entry in entries):
        raise UserError(f"{path}: the name '{FILE_REFERENCE}' is taken by the reference draws.")
    return Experiment(
        path=path,
        settings=settings,
        model=model,
        data=tuple(data),
        methods=tuple(with_inits(entry, settings.inits) for entry in entries),
        reference_method=method,
        reference_files=reference.files,
        lines=document.lines,
        warning=warning,
        frames=overrides.frames,
    )


def _parse(path: Path) -> tuple[Document, str]:
    """The document, and a warning if its text may have been misread."""
    if path.suffix == ".stan":
        raise UserError(f"{path} is a program, not a config. `vicompare init {path}` writes one.")
    content = read_bytes(path, "config", MAX_BYTES)
    document = parse_yaml(plain_spaces(decode(content, str(path))), str(path))
    if not isinstance(document.value, dict):
        raise UserError(
            f"{path}:1: a config is a YAML mapping with at least `model: FILE.stan`. "
            "`vicompare init FILE.stan` writes one."
        )
    if encoding_is_unknown(content) and not repr(document.value).isascii():
        guess = f"{path} is not UTF-8, so its encoding was guessed. Save it as UTF-8 to be sure."
        return document, guess
    return document, ""


def _selected(
    listed: list[MethodEntry],
    reference: _Reference,
    settings: Settings,
    schemas: OptionSchemas,
    overrides: Overrides,
) -> tuple[list[MethodEntry], str | None]:
    """The entries to run, and the name of the one that is the reference."""
    only = overrides.only
    entries = selection.choose(listed, only, schemas) if only else listed
    if reference.quick:
        if overrides.quick or settings.methods is None:
            entries = [e for e in entries if e.method != selection.SAMPLER or e.name in only]
        quick = selection.quick_entry(listed, schemas)
        return [quick, *entries], quick.name
    if reference.default:
        chosen = selection.default_reference(entries)
        return entries, chosen.name if chosen else None
    return entries, reference.method if any(e.name == reference.method for e in entries) else None


def _check_inputs(
    path: Path, given: dict[str, Any], document: Document, frames: Mapping[str, Any]
) -> None:
    if given.get("posteriordb") is not None:
        for key in ("model", "data", "table"):
            if given.get(key) is not None:
                document.complain((key,), f"`posteriordb` supplies this. Remove `{key}`.")
    elif given.get("model") is None:
        document.complain((), "`model` is missing. Add `model: FILE.stan`.")
    elif isinstance(given["model"], str):
        check_file(path, given["model"], document, ("model",))
    for index, item in enumerate(as_list(given.get("data"))):
        if isinstance(item, str):
            check_file(path, item, document, ("data", index))
        elif not isinstance(item, dict):
            document.complain(
                ("data", index),
                f"`data` takes file names and mappings of names to values, not {brief(item)}.",
            )
    for index, table in enumerate(as_list(given.get("table"))):
        file = table.get("file") if isinstance(table, dict) else None
        if isinstance(file, str) and file not in frames:
            at = ("table", index) if isinstance(given["table"], list) else ("table",)
            check_file(path, file, document, (*at, "file"))
    datasets = given.get("datasets")
    if isinstance(datasets, dict) and isinstance(datasets.get("simulate"), str):
        check_file(path, datasets["simulate"], document, ("datasets", "simulate"))


def _reference(
    path: Path, given: dict[str, Any], entries: Sequence[MethodEntry], document: Document
) -> _Reference:
    if given.get("reference") is None:
        return _Reference(default=True)
    names = [str(name) for name in as_list(given["reference"])]
    word, written = (
        plain(names[0]) if len(names) == 1 else None,
        written_names(given.get("methods")),
    )
    if entry := next((entry for entry in entries if plain(entry.name) == word), None):
        return _Reference(method=entry.name)
    if any(plain(entry.sweep) == word for entry in entries if entry.sweep):
        document.complain(("reference",), "a sweep cannot be the reference. Name one setting.")
    if word == "none" or word in [
        plain(name) for name in written
    ]:  # such an entry has its own complaint
        return _Reference()
    if word == selection.QUICK and not matches(path, names[0]):
        return _Reference(quick=True)
    files: dict[Path, Path] = {}
    for index, name in enumerate(names):
        files |= {match.resolve(): match for match in matches(path, name)}
        if not matches(path, name):
            fix = did_you_mean(name, [*written, selection.QUICK]) or " Use `none` for no reference."
            document.complain(
                ("reference", index),
                f"the reference '{name}' is neither a name under `methods` nor a file.{fix}",
            )
    return _Reference(files=tuple(files.values()))
