"""`nested` on the ten shapes, and as their groups grow: python benchmarks/nested.py WORK

MCMC's runs are kept in the folder WORK. Making them takes about ten minutes.
"""

import argparse
import json
import statistics
import sys
import tempfile
from pathlib import Path

import shapes
from common import VICOMPARE, judged, peak_megabytes, run

SEEDS = 5
SLOW_MCMC = 10  # seconds
GROWN = {"intercepts": ["mu", "tau", "sigma"], "rasch": ["difficulty", "tau"]}


def command_for(folder, **config):
    path = Path(folder, "config.yaml")
    path.write_text(json.dumps({"seed": 1} | config))
    flags = ["--out", Path(folder, "out"), "--no-report", "--no-cache", "--jobs", "1"]
    return [*VICOMPARE, "run", path, *flags]


def fits_in(folder, method):
    fits = json.loads(Path(folder, "out", "results.json").read_text())["fits"]
    return [fit for fit in fits if fit["method"] == method]


def accuracy(work, folder):
    print(
        "| shape | good | warned | mean error | sd ratios | evaluations | CPU s | MCMC's | ratio |"
    )
    print("|---" * 9 + "|")
    good, silent, ratios = 0, 0, []
    for name in shapes.SHAPES:
        config = shapes.settings(name, work) | {"reference": str(shapes.long_reference(name, work))}
        run(command_for(folder, **config, methods=["nested"], repeats=SEEDS))
        fits, mcmc = fits_in(folder, "nested"), shapes.default_mcmc(name, work)["cpu_seconds"]
        done = [fit for fit in fits if fit["status"] == "ok"]
        count = sum(fit["verdict"] == "good" for fit in done)
        good += count >= SEEDS - 1
        silent += sum(fit["verdict"] == "poor" and not fit["warnings"] for fit in done)
        if not done:
            print(f"| {name} | 0 of {SEEDS} | failed |")
            continue
        seconds = statistics.median(fit["cpu_seconds"] for fit in done)
        if mcmc > SLOW_MCMC:
            ratios.append(seconds / mcmc)
        cells = [
            f"{count} of {SEEDS}",
            str(sum(bool(fit["warnings"]) or fit["status"] != "ok" for fit in fits)),
            f"{max(fit['max_mean_error'] for fit in done):.2f}",
            f"{min(fit['min_sd_ratio'] for fit in done):.2f} to "
            f"{max(fit['max_sd_ratio'] for fit in done):.2f}",
            f"{statistics.median(map(evaluations, done)):,.0f}",
            *(f"{value:.2f}" for value in (seconds, mcmc, seconds / mcmc)),
        ]
        print(f"| {name} |", " | ".join(cells), "|", flush=True)
    return [
        judged("shapes not good in at least four seeds", len(shapes.SHAPES) - good, 2),
        judged("poor fits without a warning", silent, 0),
        judged("median share of MCMC's time, where that is long", statistics.median(ratios), 0.15),
    ]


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
    parser.add_argument("--only", choices=["accuracy", "growth"])
    arguments, met = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        for part in (accuracy, growth):
            if arguments.only in (None, part.__name__):
                met += part(arguments.work, folder)
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
