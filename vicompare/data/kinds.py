"""What kind of file some bytes are, by their content."""

import re
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Kind:
    name: str  # as it reads in a sentence
    suffixes: tuple[str, ...] = ()


TEXT = Kind(name="text", suffixes=(".csv", ".tsv", ".txt", ".json", ".R", ".rdump"))
XLSX = Kind(name="an Excel workbook", suffixes=(".xlsx", ".xlsm"))
XLS = Kind(name="an Excel 97-2003 workbook", suffixes=(".xls",))
ODS = Kind(name="an OpenDocument spreadsheet", suffixes=(".ods",))
PARQUET = Kind(name="a Parquet file", suffixes=(".parquet", ".pq"))
RDS = Kind(name="an R object from saveRDS()", suffixes=(".rds",))
RDATA = Kind(name="an R workspace from save()", suffixes=(".RData", ".rda"))
NPZ = Kind(name="a NumPy archive", suffixes=(".npz",))
NETCDF = Kind(name="an HDF5 or NetCDF file")
GZIP = Kind(name="a gzip file", suffixes=(".gz",))
BZIP2 = Kind(name="a bzip2 file", suffixes=(".bz2",))
XZ = Kind(name="an xz file", suffixes=(".xz",))
ZIP = Kind(name="a zip archive", suffixes=(".zip",))
LOCKED = Kind(name="protected by a password")

WORKBOOKS = (XLSX, XLS, ODS)
R_FILES = (RDS, RDATA)
BINARY_DATA = (*WORKBOOKS, PARQUET, *R_FILES, NPZ)
PACKED = (GZIP, BZIP2, XZ, ZIP)

# Each is long enough that no table's header matches it: a column may be called X or PAR1.
_SIGNATURES: dict[bytes, Kind | str] = {
    rb"\x1f\x8b": GZIP,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": BZIP2,
    rb"\xfd7zXZ\0": XZ,
    rb"PK(\x03\x04|\x05\x06)": ZIP,
    rb"\xd0\xcf\x11\xe0": XLS,
    rb"PAR1[\0-\x08\x15-\x1f]": PARQUET,
    rb"PARE[^\t\n\r -~].*\0": LOCKED,
    rb"RD[XAB][23]\r?\n[XAB]\r?\n": RDATA,
    rb"X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)\r?\n": RDS,
    rb"\x89HDF|CDF[\x01\x02]": NETCDF,
    rb"\x93NUMPY": "a single NumPy array (.npy)",
    rb"\x80[\x02-\x05]": "a Python pickle, which could run code and is never opened",
    rb"ARROW1\0|FEA1\0": "an Arrow or Feather file",
    rb"\$FL[23]@\(#\)": "an SPSS file",
    rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01\0": "a Stata file",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file",
    rb"SQLite format 3\0": "an SQLite database",
    rb"\0\x01\0\0Standard (Jet|ACE)": "an Access database",
    rb"%PDF-\d": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image",
    rb"\x28\xb5\x2f\xfd": "a Zstandard file",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb".{257}ustar(\0| {2}\0)": "a tar archive",
    rb"\x7fELF|\xcf\xfa\xed\xfe|MZ\x90\0": "an executable",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html[\s>])": "a web page",
    rb"(\xef\xbb\xbf)?<\?xml ": "an XML document",
    rb"version https://git-lfs": "a Git LFS pointer, whose file `git lfs pull` fetches",
}
_ZIP_MEMBERS = {
    "xl/workbook.xml": XLSX,
    "xl/workbook.bin": Kind(name="an Excel binary workbook (.xlsb)"),
    "word/document.xml": Kind(name="a Word document"),
    "ppt/presentation.xml": Kind(name="a PowerPoint presentation"),
    "Index/Document.iwa": Kind(name="an Apple Numbers or Pages document"),
    "encrypted-package": LOCKED,
    "content.xml": ODS,
}
# In a workbook's stream, the record that announces encryption follows the opening one.
_XLS_PASSWORD = rb"(?s)\x09\x08\x10\0\0\x06\x05\0.{12}(\x86\0\0\0)?\x2f\0"


def kind_of(content: bytes) -> Kind:
    """TEXT stands for anything without a signature."""
    head = content[:512]
    kind = next((k for mark, k in _SIGNATURES.items() if re.match(mark, head, re.DOTALL)), TEXT)
    if kind is XLS:  # or anything else in Microsoft's old container
        if "EncryptedPackage".encode("utf-16-le") in content or re.search(_XLS_PASSWORD, content):
            return LOCKED
        if "WordDocument".encode("utf-16-le") in content and b"W\0o\0r\0k\0b\0" not in content:
            return _ZIP_MEMBERS["word/document.xml"]
    return Kind(name=kind) if isinstance(kind, str) else kind


def kind_of_archive(members: list[str]) -> Kind:
    if members and all(name.endswith(".npy") for name in members):
        return NPZ
    return next((kind for name, kind in _ZIP_MEMBERS.items() if name in members), ZIP)


def kind_named(suffix: str) -> Kind | None:
    """The kind of data file that an extension promises."""
    kinds = (TEXT, *BINARY_DATA)
    return next((k for k in kinds if suffix.lower() in map(str.lower, k.suffixes)), None)
