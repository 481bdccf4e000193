"""Files that are compressed, damaged, locked, misnamed or of another kind."""

import bz2
import gzip
import io
import lzma
import pickle
import random
import struct
import zipfile

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.data.samples import FILES, PLOTS, PLOTS_DATA, message, read_table, spec
from vicompare.common.errors import UserError
from vicompare.data import packing
from vicompare.data.draws import read_chains
from vicompare.data.sources import read_data_file


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def sample(name):
    if name == "plots.parquet":
        return pandas.read_csv(FILES / "plots.csv").to_parquet()
    if name == "list.npz":
        np.savez_compressed(content := io.BytesIO(), y=np.arange(9))
        return content.getvalue()
    return (FILES / name).read_bytes()


def read(path, content):
    path.write_bytes(content)
    if path.name.startswith("list"):
        return read_data_file(path)
    return read_table(path, spec(**PLOTS)).values


NOT_READ = "is of a kind that is not read"
BINARY = ["plots.xlsx", "plots.xls", "plots.ods", "plots.parquet", "plots.csv.gz", "plots.RData"]
BINARY += ["list.rds", "list_xz.rds", "list_v2.rds", "list.npz"]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_json_and_dumps_are_read(tmp_path, pack):
    assert read(tmp_path / "list.json.gz", pack(b'{"N": 2}')) == {"N": 2}
    assert read(tmp_path / "list.R.gz", pack(b"N <- 2")) == {"N": [2]}


@pytest.mark.parametrize("name", BINARY)
@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_a_file_that_was_cut_short_is_called_so(tmp_path, name, share):
    content = sample(name)
    found = message(read, tmp_path / name, content[: int(len(content) * share)])
    assert name in found and "damaged or cut short. Copy or download it again" in found


@pytest.mark.parametrize("name", BINARY)
@settings(max_examples=25)
@given(place=st.floats(0, 1, exclude_max=True), byte=st.integers(1, 255))
def test_a_changed_byte_gives_data_or_our_own_error(tmp_path_factory, name, place, byte):
    path, content = tmp_path_factory.getbasetemp() / name, bytearray(sample(name))
    content[int(place * len(content))] ^= byte
    try:
        found = read(path, content)
    except UserError as error:
        assert name in str(error)
    else:
        has_checksum = name not in ("plots.xls", "plots.parquet", "list_v2.rds")
        assert not has_checksum or found == read(path, sample(name))


def locked_xls():
    """The record that announces a password, written over the one after the opening record."""
    content = sample("plots.xls")
    start = content.index(b"\x09\x08\x10\0\0\x06\x05\0") + 20
    return content[:start] + b"\x2f\0" + content[start + 2 :]


def locked_zip():
    content = bytearray(zipped({"t.csv": "a\n1\n"}))
    content[content.index(b"PK\1\2") + 8] |= 1
    return content


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.xlsx", sample("locked.xlsx")),
        ("t.xls", locked_xls()),
        ("t.ods", zipped({"content.xml": "?", "META-INF/manifest.xml": "<m:encryption-data/>"})),
        ("t.zip", locked_zip()),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_password_is_named(tmp_path, name, content):
    assert "save a copy without the password" in message(read, tmp_path / name, content)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("t.xlsx", b"Access denied\n", "Its header reads: Access denied"),
        ("list.rds", b"", "is empty"),
        ("t.npz", sample("list.npz"), "`data` reads JSON, R dumps, .rds, .RData and .npz"),
        ("t.zip", zipped({"a.csv": "", "b.csv": ""}), "it holds a.csv, b.csv"),
        ("t.docx", zipped({"word/document.xml": "", "x": ""}), NOT_READ),
        ("t.sav", b"$FL2@(#) SPSS\0", NOT_READ),
        ("list.pkl", pickle.dumps({"N": 1}), NOT_READ),
        ("t.bin", random.Random(0).randbytes(999), NOT_READ),
        ("list.bin", struct.pack("9d", *range(9)), NOT_READ),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_a_file_of_another_kind_is_refused_with_the_fix(tmp_path, name, content, words):
    found = message(read, tmp_path / name, content)
    assert words in found and "UTF-8" not in found


def test_a_file_is_read_by_its_content_under_any_name(tmp_path):
    assert read(tmp_path / "t.xls", sample("plots.csv")) == PLOTS_DATA
    assert read(tmp_path / "t.csv", sample("plots.xlsx")) == PLOTS_DATA
    assert read(tmp_path / "list.Rdata", b"N <- 2") == {"N": [2]}


@pytest.mark.parametrize("header", ["X", "A", "PAR1", "PARE", "BZh9", "PK", "CDF", "RDX2"])
def test_a_header_is_not_taken_for_a_signature(tmp_path, header):
    (path := tmp_path / "t.csv").write_text(f"{header}\n2\n3\n")
    assert read_table(path, spec(columns={"y": header})).values == {"y": [2, 3]}


ZEROS = bytes(1 << 20)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.csv.gz", gzip.compress(ZEROS) * 3),
        ("list.rds", bz2.compress(ZEROS) * 3),
        ("list.RData", lzma.compress(ZEROS, preset=0) * 3),
        ("list.json.gz", gzip.compress(gzip.compress(ZEROS * 3))),
        ("t.xlsx", zipped({"xl/workbook.xml": ZEROS * 3})),
        ("t.ods", zipped({"content.xml": ZEROS * 3})),
        ("list.npz", zipped({f"{name}.npy": ZEROS for name in "abc"})),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_expansion_stops_at_the_limit(tmp_path, monkeypatch, name, content):
    monkeypatch.setattr(packing, "MAX_EXPANDED", 2 << 20)
    assert "more than the limit of 2 MB" in message(read, tmp_path / name, content)
    assert "more than the limit of 2 MB" in message(read_chains, [tmp_path / name])


def test_a_large_file_within_the_limit_is_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "_KEPT_UNMEASURED", 1 << 20)
    content = gzip.compress(b'{"a": 1,' + b" " * (3 << 20) + b'"b": 2}')
    assert read(tmp_path / "list.json.gz", content) == {"a": 1, "b": 2}


def test_a_size_that_a_file_only_claims_is_not_believed(tmp_path):
    content = bytearray(zipped({"t.csv": ZEROS}))
    struct.pack_into("<I", content, content.index(b"PK\1\2") + 24, 10)
    assert "damaged" in message(read, tmp_path / "t.zip", content)
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 0)}
    np.lib.format.write_array_header_1_0(member := io.BytesIO(), header)
    assert "limit of" in message(read, tmp_path / "list.npz", zipped({"y.npy": member.getvalue()}))
    sheet = (
        '<d xmlns="t"><table-row number-rows-repeated="1000000">'
        '<table-cell number-columns-repeated="999" value-type="float"/></table-row></d>'
    )
    assert "limit of" in message(read, tmp_path / "t.ods", zipped({"content.xml": sheet}))
