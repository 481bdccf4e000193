"""The quick reference and warm starts: python benchmarks/quick.py POSTERIORDB WORK

The same fits are judged against the quick reference, and against long or published MCMC.
"""

import argparse
import sys
from pathlib import Path

import pandas
import shapes
from common import judged
from posteriordb import POSTERIORS

import vicompare

ON_SMALL = ["meanfield", "fullrank", "pathfinder", "laplace", "fixed_sample"]
ON_SHAPES = ["meanfield", "pathfinder", "laplace"]
WARM = {"method": "mcmc", "name": "warm", "start": "best"}


def posteriors(database, work, nested):
    """Each one's name, config keys, methods and long reference."""
    for name in () if nested else POSTERIORS:
        keys = {"posteriordb": {"path": str(database), "name": name}}
        short = name.split("-")[0]
        yield (
            f"{short} (published)" if short in shapes.SHAPES else short,
            keys,
            ON_SMALL,
            lambda: None,
        )
    for name in shapes.SHAPES:
        keys = shapes.settings(name, work)
        methods = [*ON_SHAPES, "nested"] if nested else ON_SHAPES
        yield name, keys, methods, lambda name=name: str(shapes.long_reference(name, work))


def table(**keys):
    results = vicompare.run(quiet=True, **keys)
    return results.comparison.set_index("method"), results


def measure(name, keys, methods, reference, seeds, warm, work):
    # MCMC is timed now, beside what it is compared with, unless that is dear.
    cold = shapes.default_mcmc(name, work) if name in shapes.SHAPES else None
    if cold is None or cold["cpu_seconds"] < 2:
        cold = table(**keys, methods=["mcmc"], seed=1, no_cache=True)[0].loc["mcmc"]
    # Repeats have the seeds 1, 2 and so on, so the runs below take these fits from the cache.
    truth, results = table(**keys, methods=methods, reference=reference, seed=1, repeats=seeds)
    variables = results.summary.query("method == 'reference'").variable
    keys = keys | {"variables": [name for name in variables if not name.endswith("__")]}
    for seed in range(1, seeds + 1):
        entries = [*methods, WARM] if warm else methods
        quick, _ = table(**keys, methods=entries, reference="quick", seed=seed)
        verdicts = {"long": truth[truth.repeat == seed].verdict, "quick": quick.verdict}
        pairs = pandas.DataFrame(verdicts).loc[methods].dropna(subset="long")
        row = {
            "posterior": name,
            "pairs": list(pairs.itertuples(index=False, name=None)),
            "cost": float(quick.cpu_seconds["quick"] / cold["cpu_seconds"]),
            "mcmc": float(cold["cpu_seconds"]),
        }
        if warm:
            costs = [fit["cpu_seconds"] / fit["min_ess"] for fit in (cold, quick.loc["warm"])]
            row["gain"] = float(costs[0] / costs[1])
        print(seed, row, file=sys.stderr, flush=True)
        yield row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("posteriordb", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--nested", action="store_true", help="the shapes alone, with nested too")
    parser.add_argument("--no-warm", action="store_true")
    given = parser.parse_args()
    rows = []
    for name, keys, methods, reference in posteriors(
        given.posteriordb.resolve(), given.work, given.nested
    ):
        if name in (given.only or [name]):
            rows += measure(
                name, keys, methods, reference(), given.seeds, not given.no_warm, given.work
            )
    runs = pandas.DataFrame(rows).reindex(columns=["posterior", "pairs", "cost", "mcmc", "gain"])

    print(
        "| posterior | same verdict | MCMC's CPU s | quick / MCMC | at most | warm start's gain |"
    )
    print("|---" * 6 + "|")
    for name, own in runs.groupby("posterior", sort=False):
        pairs = own.pairs.sum()
        same = f"{sum(long == quick for long, quick in pairs)} of {len(pairs)}"
        figures = (own.mcmc.median(), own.cost.median(), own.cost.max(), own.gain.median())
        print(f"| {name} | {same} |", " | ".join(f"{float(f'{v:.2g}'):g}" for v in figures), "|")
    pairs = pandas.DataFrame(runs.pairs.sum(), columns=["long", "quick"])
    print(pandas.crosstab(pairs.long, pairs.quick))
    opposite = sum({long, quick} == {"good", "poor"} for long, quick in runs.pairs.sum())
    met = [
        judged("good called poor, or poor called good", opposite, 0),
        judged("share of verdicts that differ", (pairs.long != pairs.quick).mean(), 0.1),
        judged("quick / MCMC, median", runs.cost.median(), 0.15),
        judged("quick / MCMC, largest", runs.cost.max(), 1.2),
    ]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
