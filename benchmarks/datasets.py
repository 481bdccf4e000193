"""Simulated data sets: how often calibration errs, and how a run grows with their number."""

import argparse
import json
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas
from common import ROOT, judged, peak_megabytes
from scipy.signal import lfilter

MODEL, GENERATOR = (ROOT / "stan_models" / f"regression{end}.stan" for end in ("", "_generator"))
NAMES, DRAWS, DATASETS, RUNS = ("b[1]", "b[2]"), 1000, 200, 100
# The predictors' cross-products, which give the posterior a correlation of 0.9.
INFORMATION = np.array([[19.0, -18.0], [-18.0, 19.0]])
PRECISION = INFORMATION + np.eye(2)
FACTOR = np.linalg.cholesky(np.linalg.inv(PRECISION))
EXACT = ("exact", "exact, as chains with autocorrelation 0.8", "exact, 100 distinct draws")
WRONG = ("mean-field at correlation 0.9", "a mean shifted by 0.5 sd", "the prior")


def closed_form_draws(mean, rng):
    noise = rng.standard_normal((DRAWS, 2))
    chain = lfilter([0.6], [1, -0.8], noise, axis=0, zi=0.8 * rng.standard_normal((1, 2)))[0]
    exact = mean + noise @ FACTOR.T
    draws = (exact, mean + chain @ FACTOR.T, exact[rng.integers(100, size=DRAWS)])
    draws += (
        mean + noise / np.sqrt(np.diag(PRECISION)),
        exact + np.array([FACTOR[0, 0] / 2, 0]),
        noise,
    )
    return dict(zip(EXACT + WRONG, draws, strict=True))


def ranks_of_one(inputs, rng):
    """Closed-form fits of one simulated data set, through the product's own ranking."""
    from vicompare.fit import Fit
    from vicompare.judging.assessment import Candidate
    from vicompare.pipeline.datasets.ranking import Ranker
    from vicompare.results.records import FitResult, Health, VariableResult

    truth = rng.standard_normal(2)
    score = INFORMATION @ truth + np.linalg.cholesky(INFORMATION) @ rng.standard_normal(2)
    mean = np.linalg.solve(PRECISION, score)
    ranker = Ranker(inputs, Fit(NAMES, truth[None, None], 0), int(rng.integers(2**31)))
    rows = [VariableResult(name) for name in NAMES]
    health = Health("caution", [], min_ess_bulk=DRAWS * 0.2 / 1.8)
    for name, draws in closed_form_draws(mean, rng).items():
        record = FitResult(name, 1, 1, "ok", variables=rows, health=health)
        kind = "chains" if "chains" in name else "independent"
        ranker(record, Candidate(record, Fit(NAMES, draws[None], 0), kind), None)
    offsets = {name: fit.flat - mean for name, fit in ranker.thinned.items()}
    ranker.rank_log_density({name: -(x @ PRECISION * x).sum(axis=1) for name, x in offsets.items()})
    return ranker.ranks


def error_rates(folder):
    from vicompare.cli.shared import load
    from vicompare.common.progress import Progress
    from vicompare.judging.calibration import calibrate, overall
    from vicompare.pipeline.inputs.reading import read_without_data
    from vicompare.toolchain.choice import choose_toolchain

    experiment = load(ROOT / "configs" / "calibration.yaml")
    inputs = read_without_data(experiment, choose_toolchain(1, Progress()), Progress())
    rng, alarms = np.random.default_rng(1), dict.fromkeys(EXACT + WRONG, 0)
    for _ in range(RUNS):
        found = [ranks_of_one(inputs, rng) for _ in range(DATASETS)]
        for name in alarms:
            alarms[name] += overall(calibrate(name, [ranks[name] for ranks in found])) == "no"
    for name in EXACT:
        yield judged(f"false alarms: {name}", alarms[name], 5)
    for name in WRONG:
        yield judged(f"missed: {name}", RUNS - alarms[name], 5)


def cpu_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def growth(folder):
    """Through the Python interface, which waits for its processes, so their time is counted."""
    figures, methods = [], ["meanfield", "laplace"]
    for count in (2, 100, 1000):  # the first compiles
        settings = {"model": str(MODEL), "data": {"N": 40, "rho": 0.92}, "reference": "none"}
        settings |= {"datasets": {"simulate": str(GENERATOR), "count": count}, "methods": methods}
        keys = json.dumps(settings | {"out": str(folder / "out")})
        code = f"import vicompare; vicompare.run(**{keys}, no_cache=True, quiet=True)"
        started, used = time.perf_counter(), cpu_seconds()
        peak = peak_megabytes([sys.executable, "-c", code], every=1)
        figures.append((time.perf_counter() - started, cpu_seconds() - used, peak))
        print("{:,} data sets: {:.0f} s, {:.0f} CPU s, {:.0f} MB".format(count, *figures[-1]))
    fits = pandas.read_csv(folder / "out" / "datasets.csv")
    print(pandas.read_csv(folder / "out" / "calibration.csv").to_string(index=False))
    _, small, large = figures
    yield judged("1,000 data sets over 100, in time", large[0] / small[0], 12)
    yield judged("peak memory", large[2] / 1000, 1, " GB")
    yield judged(
        "CPU time beyond the fits' own, per fit",
        (large[1] - fits.cpu_seconds.sum()) / len(fits),
        0.1,
        " s",
    )


def main():
    parts = {"rates": error_rates, "growth": growth}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    with tempfile.TemporaryDirectory() as folder:
        met = [one for name in ([only] if only else parts) for one in parts[name](Path(folder))]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
