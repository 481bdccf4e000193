"""Reparameterised chains and the quick reference: python benchmarks/chains.py WORK

Default MCMC is run afresh beside everything that is compared with it. The same fits are judged
against the quick reference and against long MCMC, which WORK keeps. With --nutpie, the
chains are compared with that sampler instead.
"""

import argparse
import json
import statistics
import sys
from pathlib import Path

import pandas
import shapes
from common import ROOT, VICOMPARE, judged, run, seconds

from vicompare.common.progress import Progress
from vicompare.pipeline.inputs.reading import read_inputs
from vicompare.runs.keywords import experiment_from
from vicompare.toolchain.choice import choose_toolchain

FITS = ["meanfield", "pathfinder", "laplace", "nested"]
LEARNED = {"method": "mcmc", "name": "learned", "reparameterise": True}
DEAR = 2  # CPU seconds of default MCMC, from which a posterior counts towards the medians


def command(folder, keys, *flags):
    """Its wall time, and comparison.csv."""
    folder.mkdir(parents=True, exist_ok=True)
    (config := folder / "config.yaml").write_text(json.dumps(keys))
    wall = seconds([*VICOMPARE, "run", config, "--out", folder / "out", *flags])
    return wall, pandas.read_csv(folder / "out/comparison.csv").set_index("method")


def efficiency(fit):
    return fit["min_ess"] / fit["cpu_seconds"]


def against_nutpie(name, work, python):
    """Both on stanli, so that a gradient costs each the same."""
    folder, keys = work / name / "nutpie", shapes.settings(name, work) | {"seed": 1}
    own = keys | {"methods": [LEARNED], "engine": "interpreted"}
    ours = command(folder, own, "--no-cache", "--no-report")[1].loc["learned"]
    inputs = read_inputs(
        experiment_from(None, keys, False), choose_toolchain(1, Progress()), Progress()
    )
    (data := folder / "data.json").write_bytes(inputs.data)
    theirs = json.loads(run([python, ROOT / "benchmarks/nutpie_peer.py", keys["model"], data, 1]))
    print(name, f"{(gain := efficiency(ours) / efficiency(theirs)):.2g}", theirs, flush=True)
    return gain


def measure(name, work, seeds):
    folder, keys = work / name / "chains", shapes.settings(name, work) | {"seed": 1}
    reference = str(shapes.long_reference(name, work))
    run([*VICOMPARE, "compile", keys["model"]])
    learned = command(folder, keys | {"methods": [LEARNED]}, "--no-cache", "--no-report")[1]
    whole = keys | {"methods": ["mcmc", *FITS]}
    full_wall, full = command(folder, whole, "--no-cache")
    least_wall, _ = command(folder, keys | {"methods": FITS, "reference": "none"}, "--no-cache")
    quick_wall, quick = command(folder, whole, "--no-cache", "--quick")
    mcmc, nested = full.cpu_seconds["mcmc"], quick.cpu_seconds.fillna(0)["nested"]
    row = {
        "posterior": name,
        "mcmc": mcmc,
        "gain": efficiency(learned.loc["learned"]) / efficiency(full.loc["mcmc"]),
        "quick": quick.cpu_seconds["quick"] / mcmc,
        "nested": nested / mcmc,
        "both": (quick.cpu_seconds["quick"] + nested) / mcmc,
        "wall": quick_wall / full_wall,
        "floor": least_wall / full_wall,
        "pairs": [],
    }
    for seed in range(1, seeds + 1):
        own = keys | {"methods": FITS, "seed": seed}
        if seed > 1:
            quick = command(folder, own, "--quick", "--no-report")[1]
        long = command(folder, own | {"reference": reference}, "--no-report")[1]
        pairs = zip(FITS, long.verdict[FITS], quick.verdict[FITS], strict=True)
        row["pairs"] += [pair for pair in pairs if isinstance(pair[1], str)]
    print(json.dumps(row), file=sys.stderr, flush=True)
    return row


def report(rows):
    runs = pandas.DataFrame(rows).set_index("posterior")
    columns = ["mcmc", "gain", "quick", "nested", "both", "wall", "floor"]
    runs[columns] = runs[columns].astype(float)
    print("| posterior |", " | ".join(columns), "| same verdict |\n" + "|---" * 9 + "|")
    for name, row in runs.iterrows():
        figures = (f"{float(f'{v:.2g}'):g}" if v == v else "" for v in row[columns])
        same = sum(long == quick for _, long, quick in row.pairs)
        print(f"| {name} |", " | ".join(figures), f"| {same} of {len(row.pairs)} |")
    pairs = pandas.DataFrame(runs.pairs.sum(), columns=["method", "long", "quick"])
    print(pandas.crosstab(pairs.long, pairs.quick))
    dear = runs[runs.mcmc > DEAR][columns]
    print(dear.agg(["median", "min", "max"]).round(2))
    opposite = sum({long, quick} == {"good", "poor"} for _, long, quick in runs.pairs.sum())
    return [
        judged("default MCMC's ESS per CPU s / learned's, median", 1 / dear.gain.median(), 1 / 4),
        judged("quick / MCMC, median", dear.quick.median(), 0.2),
        judged("quick / MCMC, largest", dear.quick.max(), 1),
        judged("quick and nested / MCMC, median", dear.both.median(), 0.5),
        judged("nested / MCMC, largest", dear.nested.max(), 2),
        judged("wall time with --quick / without, median", dear.wall.median(), 0.6),
        judged("share of verdicts that differ", (pairs.long != pairs.quick).mean(), 0.05),
        judged("good called poor, or poor called good", opposite, 0),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("posteriors", nargs="*", default=shapes.POSTERIORS)
    parser.add_argument("--seeds", type=int, default=1, help="for the verdicts")
    parser.add_argument("--nutpie", metavar="PYTHON", help="one that has nutpie and stanli")
    given = parser.parse_args()
    work = given.work.resolve()
    if given.nutpie:
        dear = (n for n in given.posteriors if shapes.default_mcmc(n, work)["cpu_seconds"] > DEAR)
        gain = statistics.median(against_nutpie(name, work, given.nutpie) for name in dear)
        sys.exit(not judged("nutpie's ESS per CPU s / learned's, median", 1 / gain, 1 / 2))
    rows = [measure(name, work, given.seeds) for name in given.posteriors]
    sys.exit(not all(report(rows)))


if __name__ == "__main__":
    main()
