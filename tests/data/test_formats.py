"""The same table from every format, and the types that only some formats have."""

import shutil
import sys
import zipfile
from dataclasses import replace
from decimal import Decimal

import pandas
import pytest

from tests.data.samples import (
    FILES,
    PLOTS,
    PLOTS_DATA,
    PLOTS_LEVELS,
    conformed,
    message,
    read_frame,
    read_table,
    spec,
)
from tests.support import BERNOULLI, write_config
from vicompare.config.experiment_data import read_data
from vicompare.config.loading import load_experiment
from vicompare.methods import OPTION_SCHEMAS

FRAME = pandas.read_csv(FILES / "plots.csv", index_col=0)


def assert_is_plots(read):
    loaded = read(spec(**PLOTS))
    assert (loaded.values, loaded.levels) == (PLOTS_DATA, PLOTS_LEVELS)
    rainy = PLOTS | {"columns": {"rain": "rain"}}
    assert "`missing: drop`" in message(read, spec(**rainy))
    loaded = read(spec(**rainy, missing="drop"))
    assert loaded.values["rain"] == [1.5, 2, 3, 4] and loaded.values["site"] == [4, 2, 1, 3]
    assert loaded.values["N"] == 4 and "Dropped 2 rows of 6" in loaded.notes[-1]


@pytest.mark.parametrize("name", sorted(path.name for path in FILES.glob("plots*")))
def test_every_format_gives_the_same_data(name):
    assert_is_plots(lambda table: read_table(FILES / name, table))


@pytest.mark.parametrize("frame", [FRAME, FRAME.convert_dtypes(), FRAME.astype(object)])
def test_so_do_data_frames_and_parquet(tmp_path, frame):
    assert_is_plots(lambda table: read_frame(frame, table, "<DataFrame 1>"))
    assert_is_plots(lambda table: read_frame(frame.set_index("site"), table, "<DataFrame 1>"))
    frame.to_parquet(tmp_path / "t.parquet")
    assert_is_plots(lambda table: read_table(tmp_path / "t.parquet", table))


def test_a_file_is_read_from_a_zip_archive_or_without_an_extension(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.write(FILES / "plots.xlsx", "plots.xlsx")
    shutil.copy(FILES / "plots.rds", tmp_path / "t")
    for name in ("t.zip", "t"):
        assert read_table(tmp_path / name, spec(**PLOTS)).values == PLOTS_DATA


def test_an_experiment_gathers_its_tables_levels_and_notes(tmp_path):
    tables = [
        {"file": FILES / "plots.ods", "factors": {"site": "site"}},
        {"file": FILES / "plots.csv", "factors": {"new": "place"}, "missing": "drop"},
    ]
    config = write_config(tmp_path, model=BERNOULLI["model"], table=tables)
    frames = {str(FILES / "plots.csv"): pandas.DataFrame({"place": ["west", None, "east"]})}
    loaded = read_data(replace(load_experiment(config, OPTION_SCHEMAS), frames=frames))
    assert loaded.values == {"site": PLOTS_DATA["site"], "new": [2, 1]}
    assert loaded.levels == {"site": PLOTS_LEVELS["site"], "new": ["east", "west"]}
    dropped, differing = loaded.all_notes
    assert "Dropped 1 row of 3" in dropped and "'west' is 4 in 'site' but 2 in 'new'" in differing


def odd(**keys):
    return read_table(FILES / "frames.RData", spec(sheet="odd", **keys))


def test_rs_columns_mean_what_they_do_in_r():
    numbers = odd(columns={name: name for name in ("year", "down", "scaled", "long")}).values
    assert numbers == {
        "year": [2020, 1990, 2020],  # the labels, not the codes
        "down": [3, 2, 1],
        "scaled": [-1, 0, 1],
        "long": [5, 6, 7],
    }
    loaded = odd(factors={"dose": {"column": "dose", "count": "J"}, "day": "day"})
    assert loaded.values == {"dose": [3, 1, 3], "J": 3, "day": [2, 1, 2]}
    assert loaded.levels == {"dose": ["low", "mid", "high"], "day": ["2024-01-02", "2024-03-01"]}
    assert "has 'mid' for 'dose'" in loaded.notes[0]
    assert odd(factors={"r": "region"}, missing="drop").levels == {"r": ["EU", "NA"]}
    assert odd(factors={"d": {"column": "dose", "levels": ["high", "low"]}}).values["d"] == [
        1,
        2,
        1,
    ]


@pytest.mark.parametrize(
    ("name", "sheet", "column", "words"),
    [
        ("frames.RData", "odd", "day", "is a date or time"),
        ("frames.RData", "odd", "moment", "holds a date and time"),
        ("frames.RData", "odd", "pair", "several values"),
        ("frames.RData", "odd", "dose", "`factors`"),
        ("frames.RData", "totalled", "yield", "row 7 is a total"),
        ("frames.RData", None, "yield", "could be meant: 'plots', 'totalled'"),
        ("frames.RData", "plot", "yield", "Did you mean 'plots'?"),
        ("vector.rds", None, "yield", "holds no data frame"),
        ("plots.csv", "plots", "yield", "has no sheets"),
    ],
)
def test_a_column_or_frame_that_cannot_serve_is_named(name, sheet, column, words):
    assert words in message(read_table, FILES / name, spec(sheet=sheet, columns={"y": column}))


def test_pandas_types_keep_their_meaning_in_memory_and_in_parquet(tmp_path):
    frame = pandas.DataFrame(
        {
            "dose": pandas.Categorical(["high", None, "low"], ["low", "mid", "high"]),
            "id": pandas.array([2**60 + 1, None, 2**60], "Int64"),
            "price": [Decimal("1.25"), None, Decimal(3)],
            "day": pandas.to_datetime(["2024-01-02"] * 3),
            "wait": pandas.to_timedelta([1, 2, 3], "D"),
            "pair": [[1, 2]] * 3,
        }
    )
    frame.to_parquet(path := tmp_path / "t.parquet")
    for read in (lambda t: read_frame(frame, t, "df"), lambda t: read_table(path, t)):
        factors = {"dose": "dose", "id": "id", "day": "day"}
        loaded = read(spec(factors=factors, columns={"p": "price", "n": "id"}, missing="drop"))
        assert [loaded.values[name] for name in ("dose", "id", "p")] == [[3, 1], [2, 1], [1.25, 3]]
        assert loaded.levels["day"] == ["2024-01-02"]
        assert "32-bit" in message(conformed, loaded.values["n"], "int", 1)
        for column, words in [("day", "a date"), ("wait", "a date or time"), ("pair", "several")]:
            assert words in message(read, spec(columns={"y": column}))


def test_a_total_named_by_the_index_is_refused(tmp_path):
    frame = pandas.DataFrame({"y": [1, 2, 3]}, ["a", "b", "Total"])
    frame.to_parquet(tmp_path / "t.parquet")
    table = spec(columns={"y": "y"})
    assert "row 3 is a total" in message(read_frame, frame, table, "df")
    assert "row 3 is a total" in message(read_table, tmp_path / "t.parquet", table)
    assert "no rows" in message(read_frame, frame[:0], table, "df")


def test_parquet_without_pyarrow_names_the_extra(tmp_path, monkeypatch):
    FRAME.to_parquet(tmp_path / "t.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "pip install pyarrow" in message(read_table, tmp_path / "t.parquet", spec(**PLOTS))
