"""`nested` on twenty posteriors, and as groups grow: python benchmarks/nested.py WORK

MCMC's runs are kept in the folder WORK. The real posteriors need R with brms.
"""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import shapes
from common import VICOMPARE, judged, peak_megabytes

DEAR, SLOW = 2, 10  # CPU seconds of default MCMC
COLUMNS = (
    *("good", "warned", "failed", "mean error", "sd ratios", "evaluations"),
    *("MCMC's CPU s", "cost", "largest"),
)
GROWN = {"intercepts": ["mu", "tau", "sigma"], "rasch": ["difficulty", "tau"]}


def command_for(folder, **config):
    path = Path(folder, "config.yaml")
    path.write_text(json.dumps({"seed": 1} | config))
    flags = ["--out", Path(folder, "out"), "--no-report", "--no-cache", "--jobs", "1"]
    return [*VICOMPARE, "run", path, *flags]


def fits_in(folder, method):
    fits = json.loads(Path(folder, "out", "results.json").read_text())["fits"]
    return [fit for fit in fits if fit["method"] == method]


def measure(name, work, folder, seeds):
    """A fit that fails has a cost too."""
    config = shapes.settings(name, work) | {"reference": str(shapes.long_reference(name, work))}
    command = command_for(folder, **config, methods=["nested"], repeats=seeds)
    shutil.rmtree(Path(folder, "out"), ignore_errors=True)
    subprocess.run(command, capture_output=True)  # it exits with 1 if every fit fails
    fits, mcmc = fits_in(folder, "nested"), shapes.default_mcmc(name, work)["cpu_seconds"]
    done = [fit for fit in fits if fit["status"] == "ok"]
    ratios = [fit["cpu_seconds"] / mcmc for fit in fits]
    good = sum(fit["verdict"] == "good" for fit in done)
    cells = [good, sum(bool(fit["warnings"]) for fit in done), seeds - len(done)]
    if done:
        cells += [
            f"{max(fit['max_mean_error'] for fit in done):.2f}",
            f"{min(fit['min_sd_ratio'] for fit in done):.2f} to "
            f"{max(fit['max_sd_ratio'] for fit in done):.2f}",
            f"{statistics.median(map(evaluations, done)):,.0f}",
        ]
    else:
        cells += [""] * 3
    cells += [f"{value:.2f}" for value in (mcmc, statistics.median(ratios), max(ratios))]
    print(f"| {name} |", " | ".join(map(str, cells)), "|", flush=True)
    silent = sum(fit["verdict"] == "poor" and not fit["warnings"] for fit in done)
    return {"good": good, "silent": silent, "mcmc": mcmc, "ratios": ratios}


def accuracy(work, folder, seeds, names):
    print("| posterior |", " | ".join(COLUMNS), "|\n" + "|---" * (len(COLUMNS) + 1) + "|")
    rows = {name: measure(name, work, folder, seeds) for name in names}
    simulated = [row for name, row in rows.items() if name in shapes.SHAPES]
    missed = sum(row["good"] < 0.8 * seeds for row in simulated)
    dear = [row["ratios"] for row in rows.values() if row["mcmc"] > DEAR]
    slow = [row["ratios"] for row in simulated if row["mcmc"] > SLOW]
    met = [
        judged("shapes not good in four fifths of the seeds", missed, 2),
        judged("poor fits without a warning", sum(row["silent"] for row in rows.values()), 0),
    ]
    if slow:
        met.append(judged(f"median cost, shapes with MCMC over {SLOW} s", median_of(slow), 0.15))
    if dear:
        print(f"median cost where MCMC takes over {DEAR} s: {median_of(dear):.2f}")
        met.append(judged("the largest of those costs", max(map(max, dear)), 2))
    return met


def median_of(ratios):
    return statistics.median(map(statistics.median, ratios))


def evaluations(fit):
    return sum(count for name, count in fit["counts"].items() if name.endswith("evaluations"))


def growth(work, folder):
    """Memory is that of the whole run, with every process that it starts."""
    met = []
    for name, variables in GROWN.items():
        figures = []
        for groups in (1000, 10_000):
            config = shapes.settings(name, work, groups=groups)
            config |= {"methods": ["nested"], "reference": "none", "variables": variables}
            megabytes = peak_megabytes(command_for(folder, **config))
            (fit,) = fits_in(folder, "nested")
            if fit["status"] != "ok" or fit["warnings"]:
                sys.exit(f"{name} with {groups:,} groups: {fit['reason'] or fit['warnings']}")
            figures.append((fit["cpu_seconds"], megabytes))
            cost = f"{evaluations(fit):,} evaluations, {figures[-1][0]:.2f} s, {megabytes:.0f} MB"
            print(f"{name}, {groups:,} groups: {cost}", flush=True)
        few, many = figures
        met.append(judged(f"{name}: growth in time", many[0] / few[0], 12))
        met.append(judged(f"{name}: growth in memory", many[1] / few[1], 12))
        met.append(judged(f"{name}: memory", many[1], 1000, " MB"))
    return met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("posteriors", nargs="*", default=shapes.POSTERIORS)
    parser.add_argument("--only", choices=["accuracy", "growth"])
    parser.add_argument("--seeds", type=int, default=5)
    arguments, met = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        if arguments.only != "growth":
            met += accuracy(arguments.work, folder, arguments.seeds, arguments.posteriors)
        if arguments.only != "accuracy":
            met += growth(arguments.work, folder)
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
