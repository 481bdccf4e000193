"""Which of the kinds of file that we read some bytes are. Each is named as in a sentence."""

import re

TEXT = "text"  # or anything else without a signature below
XLSX, XLS, ODS = "an Excel workbook", "an Excel 97-2003 workbook", "an OpenDocument spreadsheet"
RDS, RDATA = "an R object from saveRDS()", "an R workspace from save()"
PARQUET, NPZ, NETCDF = "a Parquet file", "a NumPy archive", "an HDF5 or NetCDF file"
GZIP, BZIP2, XZ, ZIP = "a gzip file", "a bzip2 file", "an xz file", "a zip archive"

WORKBOOKS = (XLSX, XLS, ODS)
R_FILES = (RDS, RDATA)

# Each is long enough that no table's header matches it: a column may be called X or PAR1.
_SIGNATURES = {
    rb"\x1f\x8b": GZIP,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": BZIP2,
    rb"\xfd7zXZ\0": XZ,
    rb"PK(\x03\x04|\x05\x06)": ZIP,
    rb"\xd0\xcf\x11\xe0": XLS,
    rb"PAR1[\0-\x08\x15-\x1f]": PARQUET,
    rb"RD[XAB][23]\r?\n[XAB]\r?\n": RDATA,
    rb"X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)\r?\n": RDS,
    rb"\x89HDF|CDF[\x01\x02]": NETCDF,
}


def kind_of(content: bytes) -> str:
    return next((kind for mark, kind in _SIGNATURES.items() if re.match(mark, content)), TEXT)


def kind_of_archive(members: list[str]) -> str:
    if members and all(name.endswith(".npy") for name in members):
        return NPZ
    return XLSX if "xl/workbook.xml" in members else ODS if "content.xml" in members else ZIP
