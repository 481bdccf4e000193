"""The data that an experiment names, read."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from vicompare.config.experiment import Experiment
from vicompare.data.loaded import LoadedData, merged
from vicompare.data.sources import read_data_file


def read_data(experiment: Experiment) -> LoadedData:
    sources: list[tuple[str, dict[str, Any]]] = []
    for index, item in enumerate(experiment.data):
        if isinstance(item, Path):
            sources.append((str(item), read_data_file(item)))
        else:
            line = experiment.lines.get(("data", index)) or experiment.lines.get(("data",))
            sources.append((f"{experiment.path}:{line}" if line else str(experiment.path), item))
    tables = read_tables_of(experiment)
    sources += [(tables.origins[name], {name: value}) for name, value in tables.values.items()]
    values, origins = merged(sources)
    return replace(tables, values=values, origins=origins)


def read_tables_of(experiment: Experiment, first: Path | None = None) -> LoadedData:
    """`first` is read in place of the first table's file, and the others are joined to it."""
    if not (specs := experiment.settings.table):
        return LoadedData(values={}, origins={})
    # Here, so that a run without tables does not load their readers.
    from vicompare.data.table import read_tables

    frames = experiment.frames
    sources = [frames[t.file] if t.file in frames else experiment.locate(t.file) for t in specs]
    return read_tables(list(zip(specs, [first, *sources[1:]] if first else sources, strict=True)))
