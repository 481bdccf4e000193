"""NumPy's and pandas' values, inline and in .npz files."""

import json
import pathlib

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis.extra import numpy as arrays

from tests.data.samples import conformed, message
from vicompare.data.sources import read_data_file

PAIR = [{"type": "int", "dimensions": 0}, {"type": "real", "dimensions": 1}]


@pytest.mark.parametrize(
    ("value", "kind", "dimensions", "expected"),
    [
        (np.int64(3), "int", 0, 3),
        (np.array(3.0), "int", 0, 3),
        (np.True_, "int", 0, 1),
        (np.float32(0.5), "real", 1, [0.5]),
        (np.array([0.5], np.longdouble), "real", 1, [0.5]),
        (np.arange(4).reshape(2, 2).T, "int", 2, [[0, 2], [1, 3]]),
        ([np.array([1, 2]), (np.int8(3), np.float64(4))], "real", 2, [[1.0, 2.0], [3.0, 4.0]]),
        (np.empty((0, 3)), "real", 2, []),
        (np.array([1 + 2j]), "complex", 1, [[1.0, 2.0]]),
        (np.ma.masked_array([1, 2]), "int", 1, [1, 2]),
        (range(1, 4), "int", 1, [1, 2, 3]),
        ((1, np.ones(1)), PAIR, 0, {"1": 1, "2": [1.0]}),
        (pandas.Series([2, 1], [9, 0], "Int64"), "int", 1, [2, 1]),
        (pandas.Series([True, False], dtype="boolean"), "int", 1, [1, 0]),
        (pandas.RangeIndex(2), "int", 1, [0, 1]),
        (pandas.DataFrame({"a": [True, False], "b": 0.5}), "real", 2, [[1.0, 0.5], [0.0, 0.5]]),
        (pandas.Categorical(["a", "b"], ["b", "a"]), "int", 1, [2, 1]),
        (pandas.Series([2, 1], dtype="category"), "int", 1, [2, 1]),
    ],
)
def test_a_container_becomes_plain_values(value, kind, dimensions, expected):
    assert json.dumps(conformed(value, kind, dimensions)) == json.dumps(expected)


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (np.array([1, 2], object), "dtype object"),
        (np.array(["1", "2"]), "holds text"),
        (np.array(["2024-01-02"], "datetime64[ns]"), "dates or times"),
        ([np.timedelta64(1, "ns")], "dates or times"),
        (np.ma.masked_array([1, 2], [0, 1]), "'v[2]' is empty or NA"),
        ([1, np.ma.masked], "'v[2]' is empty or NA"),
        ([1, pandas.NA], "'v[2]' is empty or NA"),
        (pandas.Series([1, np.nan]), "'v[2]' is empty or NA"),
        (pandas.Series([1, None], dtype="Int64"), "'v[2]' is empty or NA"),
        (pandas.Categorical(["a", None]), "'v[2]' is empty or NA"),
        (pandas.Categorical([0, 1]), "either its values or its codes"),
        (pandas.Series(["a"], dtype="string"), "holds text"),
        (pandas.Series(pandas.to_datetime(["2024-01-02"], utc=True)), "dates or times"),
        (pandas.DataFrame({"a": pandas.to_timedelta([1])}), "a column 'a' that holds dates"),
        (np.array([2**63], np.uint64), "32-bit"),
        ({1, 2}, "should be a list"),
    ],
)
def test_what_is_not_numbers_is_named(value, words):
    assert words in message(conformed, value, "int", 1)


@given(arrays.arrays(arrays.floating_dtypes() | arrays.integer_dtypes(), arrays.array_shapes()))
def test_an_array_comes_back_from_an_npz_file(tmp_path_factory, array):
    path = tmp_path_factory.getbasetemp() / "array.npz"
    np.savez(path, v=np.asfortranarray(array))
    found = conformed(read_data_file(path)["v"], "real", array.ndim)
    with np.errstate(invalid="ignore"):
        np.testing.assert_array_equal(found, array.astype(float))


def test_nothing_in_an_npz_file_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return pathlib.Path.touch, (tmp_path / "sprung",)

    np.savez_compressed(tmp_path / "d.npz", N=2, trap=np.array([Trap()]), note="text")
    values = read_data_file(tmp_path / "d.npz")
    assert values["N"] == 2 and "never opened" in message(conformed, values["trap"])
    assert not (tmp_path / "sprung").exists()
