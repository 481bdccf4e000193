"""NumPy's and pandas' containers as nested lists, with None for what is missing."""

import io
import math
import zipfile
from typing import Any

import numpy as np

from vicompare.data.files import UserFile
from vicompare.data.packing import check_count, damaged
from vicompare.data.values import Unusable

_TEXT = "holds text. Give numbers, or turn labels into codes with `factors` under `table`."
_DATES = "holds dates or times. Convert them to numbers, such as days since the first."
_OBJECTS = "has the dtype object. Convert it to numbers first, as with `.astype(float)`."
_NOT_NUMBERS = {"U": _TEXT, "S": _TEXT, "T": _TEXT, "M": _DATES, "m": _DATES, "O": _OBJECTS}


def plain(value: Any) -> Any:
    """Anything that is not an array comes back as it is."""
    if isinstance(value, range):
        return list(value)
    if hasattr(value, "isna"):
        return _from_pandas(value)
    if hasattr(value, "__array__"):
        return _from_numpy(np.asanyarray(value))
    return value


def _from_numpy(array: np.ndarray) -> Any:
    if array.dtype.kind not in "biufc":
        other = f"has the dtype {array.dtype}. Give one array of numbers for each variable."
        return Unusable(reason=_NOT_NUMBERS.get(array.dtype.kind, other))
    if array.dtype.kind == "f" and array.dtype.itemsize > 8:
        array = array.astype(str)  # read as text is, which notices what a double cannot hold
    return array.tolist()


def _from_pandas(value: Any) -> Any:
    import pandas

    if isinstance(value, pandas.DataFrame):
        columns = [_from_pandas(column) for _, column in value.items()]
        for name, column in zip(value.columns, columns, strict=True):
            if isinstance(column, Unusable):
                return Unusable(reason=f"has a column '{name}' that {column.reason}")
        return [list(row) for row in zip(*columns, strict=True)] or [[] for _ in value.index]
    series = pandas.Series(value)
    if isinstance(series.dtype, pandas.CategoricalDtype):
        labels = series.cat.categories
        if labels.dtype.kind in "biuf" and list(labels) != list(range(1, len(labels) + 1)):
            return Unusable(
                reason="is a categorical of numbers, so either its values or its codes could be "
                "meant. Pass `.astype(float)` for the values, or `.cat.codes + 1` for the codes."
            )
        return [code + 1 if code >= 0 else None for code in series.cat.codes.tolist()]
    if isinstance(series.dtype, pandas.StringDtype):
        return Unusable(reason=_TEXT)
    if series.dtype.kind not in "biufc":
        return Unusable(reason=_NOT_NUMBERS.get(series.dtype.kind, _OBJECTS))
    # To pandas, NaN is a missing value.
    gaps = series.isna().tolist()
    return [None if gap else item for item, gap in zip(series.tolist(), gaps, strict=True)]


def read_npz(file: UserFile) -> dict[str, Any]:
    archive = zipfile.ZipFile(io.BytesIO(file.content))
    arrays: dict[str, Any] = {}
    count = 0
    for member in filter(lambda name: name.endswith(".npy"), archive.namelist()):
        try:
            with archive.open(member) as stream:
                old = np.lib.format.read_magic(stream) == (1, 0)
                formats = np.lib.format
                header = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
                shape, _, dtype = header(stream)
                count += math.prod(max(size, 1) for size in shape)
                check_count(count, file.source)
                stream.seek(0)
                if dtype.hasobject:
                    value = Unusable(
                        reason="is an array of pickled Python objects, which are never opened. "
                        "Save it as an array of numbers."
                    )
                elif dtype.kind in "biufc":
                    value = plain(formats.read_array(stream, allow_pickle=False))
                else:
                    value = plain(np.empty(0, dtype))
        except (ValueError, TypeError, EOFError, SyntaxError):
            raise damaged(file.source) from None
        arrays[member.removesuffix(".npy")] = value
    return arrays
