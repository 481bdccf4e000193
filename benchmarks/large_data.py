"""Many simulated observations: reading them from a workbook and from CSV, and SVI against CAVI.

With the argument `workbook`, only the first of those.
"""

import json
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas
import xlsxwriter
from common import ROOT, VICOMPARE, judged, peak_megabytes, run

ROWS = 1_000_000
WORKBOOK_ROWS = 200_000
MODEL = ROOT / "stan_models" / "spending.stan"


def write_table(path, rows):
    rng = np.random.default_rng(1)
    spend = rng.normal(rng.choice([30, 70, 120], rows, p=[0.5, 0.3, 0.2]), 10)
    pandas.DataFrame({"spend": spend.round(2)}).to_csv(path, index_label="customer")
    return {"file": str(path), "rows": "N", "columns": {"y": "spend"}}


def write_workbook(path, rows):
    rng = np.random.default_rng(1)
    sites, spend = rng.integers(50, size=rows), rng.normal(70, 30, rows).round(2)
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["customer", "site", "spend"])
        for row, (site, amount) in enumerate(zip(sites.tolist(), spend.tolist(), strict=True), 1):
            sheet.write_row(row, 0, [row, f"site {site}", amount])
    factors = {"site": {"column": "site", "count": "J"}}
    return {"file": str(path), "rows": "N", "columns": {"y": "spend"}, "factors": factors}


def reading_times(tables):
    """Median CPU seconds, over rounds in which the two take turns for the same number of rows."""
    from vicompare.data.table import read_tables
    from vicompare.data.table_spec import Table

    def mean_time(table, count):
        read = partial(read_tables, [(Table(**table), Path(table["file"]))])
        return timeit.timeit(read, "gc.enable()", time.process_time, number=count) / count

    return np.median(
        [[mean_time(tables[0], 10), mean_time(tables[1], 1)] for _ in range(5)], axis=0
    )


def svi_against_cavi(folder, table):
    settings = {
        "model": str(MODEL),
        "table": table,
        "data": {"K": 3, "sigma": 10, "m0": 70, "s0": 50, "alpha": 1},
        "relabel": {"by": "mu", "companions": ["theta"]},
        "methods": [{"method": name, "family": "gaussian_mixture"} for name in ("cavi", "svi")],
        "reference": "cavi",
        "repeats": 3,
    }
    (config := folder / "config.yaml").write_text(json.dumps(settings))
    run([*VICOMPARE, "compile", MODEL])
    command = [*VICOMPARE, "run", config, "--out", folder / "out", "--no-cache", "--strict"]
    peak = peak_megabytes([*command, "--jobs", 2])
    fits = pandas.read_csv(folder / "out" / "comparison.csv", index_col="method")
    cavi, svi = fits.cpu_seconds["cavi"], fits.cpu_seconds["svi"].mean()
    print(f"CPU time: CAVI {cavi:.2f} s, SVI {svi:.2f} s")
    yield judged("  SVI's largest mean error in 3 seeds", fits.max_mean_error.max(), 0.25, " sd")
    yield judged("  peak memory of the whole run", peak / 1000, 1, " GB")


def scaling(name, write, path, rows):
    """The larger table, and whether ten times the rows took at most twelve times as long."""
    tables = [write(path.with_stem(str(count)), count) for count in (rows // 10, rows)]
    small, large = reading_times(tables)
    print(f"Reading {name} of {rows // 10:,} rows: {small:.2f} s; of {rows:,}: {large:.2f} s")
    return tables[1], judged("  ratio", large / small, 12)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        met = [scaling("a workbook", write_workbook, folder / "t.xlsx", WORKBOOK_ROWS)[1]]
        if sys.argv[1:] != ["workbook"]:
            table, is_linear = scaling("a CSV file", write_table, folder / "t.csv", ROWS)
            met += [is_linear, *svi_against_cavi(folder, table)]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
