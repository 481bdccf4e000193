"""The data that an experiment names, read."""

from pathlib import Path
from typing import Any

from vicompare.config.experiment import Experiment
from vicompare.data.loaded import LoadedData
from vicompare.data.sources import merged, read_data_file
from vicompare.data.table_spec import Table


def read_data(experiment: Experiment) -> LoadedData:
    sources: list[tuple[str, dict[str, Any]]] = []
    for index, item in enumerate(experiment.data):
        if isinstance(item, Path):
            sources.append((str(item), read_data_file(item)))
        else:
            line = experiment.lines.get(("data", index)) or experiment.lines.get(("data",))
            sources.append((f"{experiment.path}:{line}" if line else str(experiment.path), item))
    tables = [_read_table(experiment, table) for table in experiment.settings.table]
    sources += [(next(iter(table.origins.values())), table.values) for table in tables]
    values, origins = merged(sources)
    levels = {name: labels for table in tables for name, labels in table.levels.items()}
    notes = [note for table in tables for note in table.notes]
    return LoadedData(values=values, origins=origins, levels=levels, notes=notes)


def _read_table(experiment: Experiment, table: Table) -> LoadedData:
    # Here, so that a run without tables does not load their readers.
    from vicompare.data.table import read_frame, read_table

    if table.file in experiment.frames:
        return read_frame(experiment.frames[table.file], table, table.file)
    return read_table(experiment.locate(table.file), table)
