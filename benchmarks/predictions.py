"""The peak memory of `predictive` with 10,000 simulated observations and Stan's five methods."""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas
from common import ROOT, VICOMPARE, judged, peak_megabytes, run

COUNT, MODEL = 10_000, ROOT / "stan_models" / "regression.stan"


def main():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(COUNT, 2))
    data = {"N": COUNT, "X": x.tolist(), "y": rng.normal(x @ [1, -0.5]).tolist()}
    predictive = {"log_lik": "log_lik", "observed": "y", "replicates": "y_rep"}
    run([*VICOMPARE, "compile", MODEL])
    with tempfile.TemporaryDirectory() as name:
        folder, settings = Path(name), {"model": str(MODEL), "data": "data.json"}
        (folder / "data.json").write_text(json.dumps(data))
        (folder / "config.yaml").write_text(json.dumps(settings | {"predictive": predictive}))
        command = [*VICOMPARE, "run", folder / "config.yaml", "--out", folder / "out"]
        started = time.perf_counter()
        peak = peak_megabytes([*command, "--no-cache", "--jobs", 2])
        print(f"{time.perf_counter() - started:.0f} s")
        table = pandas.read_csv(folder / "out" / "comparison.csv")
    print(table[["method", "elpd_loo", "cpu_seconds"]].to_string(index=False))
    sys.exit(not judged("peak memory", peak / 1000, 2, " GB"))


if __name__ == "__main__":
    main()
