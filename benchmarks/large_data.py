"""A million simulated observations: reading them as a table, and SVI against CAVI."""

import json
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas
from common import ROOT, VICOMPARE, judged, peak_megabytes, run

ROWS = 1_000_000
MODEL = ROOT / "stan_models" / "spending.stan"


def write_table(path, rows):
    rng = np.random.default_rng(1)
    spend = rng.normal(rng.choice([30, 70, 120], rows, p=[0.5, 0.3, 0.2]), 10)
    pandas.DataFrame({"spend": spend.round(2)}).to_csv(path, index_label="customer")
    return {"file": str(path), "rows": "N", "columns": {"y": "spend"}}


def reading_times(tables):
    """Medians of rounds in which the tables take turns, each for a million rows in all."""
    from vicompare.data.table import read_table
    from vicompare.data.table_spec import Table

    def mean_time(table, count):
        read = partial(read_table, Path(table["file"]), Table(**table))
        return timeit.timeit(read, "gc.enable()", number=count) / count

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


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tables = [write_table(folder / f"{rows}.csv", rows) for rows in (ROWS // 10, ROWS)]
        small, large = reading_times(tables)
        print(f"Reading 100,000 rows: {small:.2f} s; 1,000,000 rows: {large:.2f} s")
        met = [judged("  ratio", large / small, 12), *svi_against_cavi(folder, tables[1])]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
