"""Python's keywords as the values that a config file would hold."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vicompare.common.errors import UserError, brief
from vicompare.common.sections import as_list
from vicompare.config.experiment import NO_FILE, Experiment
from vicompare.config.loading import Overrides, load_experiment
from vicompare.config.paths import matches
from vicompare.methods import OPTION_SCHEMAS

# Keys whose text names a file, which from Python is relative to the working directory.
_FILE_KEYS = {"model", "data", "inits", "inv_metric", "file", "files", "simulate", "path"}


def experiment_from(config: Any, keys: Mapping[str, Any], quick: bool) -> Experiment:
    if not isinstance(config, str | os.PathLike | None):
        raise UserError(f"A config is a file's name, not {brief(config)}. Pass keys as keywords.")
    path, keys = NO_FILE if config is None else Path(config), dict(keys)
    only = _names(keys.get("methods"))
    if only and (config is not None or "all" in only):  # as --methods, it picks among the entries
        del keys["methods"]
    elif only:
        keys["methods"], only = only, []
    reader = _Reader(absolute=config is not None)
    values = {key: reader.value(key, value) for key, value in keys.items() if value is not None}
    overrides = Overrides(keys=values, only=only, quick=quick, frames=reader.frames)
    return load_experiment(path, OPTION_SCHEMAS, overrides)


def _names(methods: Any) -> list[str]:
    if isinstance(methods, str):
        return [name.strip() for name in methods.split(",") if name.strip()]
    plain = isinstance(methods, list | tuple) and all(isinstance(item, str) for item in methods)
    return list(methods) if plain else []


def _names_files(name: Any) -> bool:
    return isinstance(name, str) and bool(matches(NO_FILE, name))


def _is_frame(value: Any) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


class _Reader:
    def __init__(self, *, absolute: bool) -> None:
        self._absolute = absolute
        self.frames: dict[str, Any] = {}

    def value(self, key: str, value: Any) -> Any:
        if key == "table":
            return [self._plain("table", self._table(table)) for table in as_list(value)]
        if key == "data":
            return [self._data(item) for item in as_list(value)]
        if key == "reference":  # a method's name, or files
            return [self._plain("file" if _names_files(n) else key, n) for n in as_list(value)]
        return self._plain(key, value)

    def _data(self, item: Any) -> Any:
        """Its arrays stay as they are, for the declarations to read."""
        if _is_frame(item):
            raise UserError(
                "`data` takes a dict. Pass a DataFrame as `table`, or its columns as "
                'data={"N": len(frame), "y": frame["y"]}.'
            )
        return dict(item) if isinstance(item, Mapping) else self._plain("data", item)

    def _table(self, table: Any) -> Any:
        if _is_frame(table):
            table = {"file": table, "columns": {str(name): str(name) for name in table.columns}}
        if not isinstance(table, Mapping) or not _is_frame(table.get("file")):
            return table
        self.frames[name := f"<DataFrame {len(self.frames) + 1}>"] = table["file"]
        return {**table, "file": name}

    def _plain(self, key: str, value: Any) -> Any:
        if isinstance(value, os.PathLike) or (isinstance(value, str) and key in _FILE_KEYS):
            name = os.path.expanduser(value)
            return os.path.abspath(name) if self._absolute and name not in self.frames else name
        if isinstance(value, Mapping):
            # Under these the keys are the user's own names.
            own = key in ("columns", "factors", "inits", "variables")
            return {str(k): self._plain("" if own else k, item) for k, item in value.items()}
        if hasattr(value, "tolist"):
            return value.tolist()
        if isinstance(value, list | tuple | range):
            return [self._plain(key, item) for item in value]
        return value
