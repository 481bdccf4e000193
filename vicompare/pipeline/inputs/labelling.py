"""Which labels each variable's indices have: those of the factor or matrix that has its size."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from vicompare.common.labels import Labels
from vicompare.common.stan_text import Declared, declared_in, is_brms
from vicompare.data.loaded import LoadedData
from vicompare.data.table_spec import Table
from vicompare.pipeline.inputs import brms


def implied_widths(code: str, values: Mapping[str, Any]) -> dict[str, int]:
    """K in `matrix[N, K] X`, where X has named columns and nothing sets K."""
    matrices = _matrices(declared_in(code), values)
    return {width: len(columns) for _, width, columns in matrices if width not in values}


def labels_for(
    code: str, loaded: LoadedData, data: Mapping[str, Any], tables: Sequence[Table]
) -> Labels:
    """`data` is what the program gets, which has lost its names."""
    declared = declared_in(code)
    claims = [*_factors(declared, loaded, tables)]
    claims += brms.sizes_named(loaded.values).items() if is_brms(code) else []
    for matrix, width, columns in _matrices(declared, loaded.values):
        if not width.isdigit():
            claims.append((width, columns))
        # A mere number says nothing of what it counts, but a product does.
        for vector in re.findall(rf"\b{matrix}(?:\[\w+\])?\s*\*\s*(\w+)", code):
            claims.append((f"{vector}:{width}", columns))
    rivals: dict[str, set[tuple[str, ...]]] = {}
    for size, labels in claims:
        if data.get(size, len(labels)) == len(labels):
            rivals.setdefault(size, set()).add(tuple(" ".join(str(x).split()) for x in labels))

    def axis(variable: str, size: str) -> list[str]:
        found = rivals.get(size) or rivals.get(f"{variable}:{size}", set())
        labels = list(next(iter(found))) if len(found) == 1 else []
        tell_apart = all(labels) and len(set(labels)) == len(labels)
        are_indices = labels == [str(index + 1) for index in range(len(labels))]
        return labels if tell_apart and not are_indices else []

    outputs = {v.name: v.sizes for v in declared if "data" not in v.block}
    axes = {name: [axis(name, size) for size in sizes] for name, sizes in outputs.items()}
    meanings = brms.meanings(code, loaded.values) if is_brms(code) else {}
    return Labels(
        axes={name: labels for name, labels in axes.items() if any(labels)},
        meanings={name: meanings[name] for name in outputs if name in meanings},
    )


def _factors(
    declared: Sequence[Declared], loaded: LoadedData, tables: Sequence[Table]
) -> Iterator[tuple[str, Sequence[str]]]:
    """A factor's size is its `count`, the `rows` of a table keyed by it, or its upper bound."""
    sizes = [(variable.name, variable.upper) for variable in declared if variable.block == "data"]
    for table in tables:
        sizes += [(name, factor.count) for name, factor in table.factors.items()]
        sizes += [(name, table.rows) for name in table.key]
    for name, size in sizes:
        value = loaded.values.get(name)
        categories: Any = getattr(getattr(value, "dtype", None), "categories", ())  # from pandas
        levels = list(loaded.levels.get(name) or getattr(value, "levels", categories))
        if size and levels:
            yield size, levels


def _matrices(
    declared: Sequence[Declared], values: Mapping[str, Any]
) -> Iterator[tuple[str, str, Sequence[str]]]:
    """Those with named columns, each with its width as it is declared."""
    for variable in declared:
        columns = list(getattr(values.get(variable.name), "columns", []))
        named = columns and all(isinstance(name, str) for name in columns)
        if variable.block == "data" and len(variable.sizes) == 2 and named:
            yield variable.name, variable.sizes[1], columns
