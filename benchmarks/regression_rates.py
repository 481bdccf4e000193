"""How often `vicompare check` cries wolf, and how often it catches a change.

Each example is refitted many times with Stan's five methods, at seeds that never overlap, and each
refit is checked against the one before it as its baseline. For the changes, one variable at a
time is replaced by a shifted or rescaled copy of itself. A transformed parameter of that kind
leaves every fit as it is, so the map is applied to the refit's summaries.
"""

import argparse
import sys
from dataclasses import replace
from itertools import pairwise

from common import ROOT

EXAMPLES = ("bernoulli", "mixture", "eight_schools")
METHODS = ("mcmc", "meanfield", "fullrank", "pathfinder", "laplace")
QUICK = {"quick": True, "only": ["pathfinder"], "check": {"seeds": 5}}
CHANGES = {  # the shift in posterior sds, and the factor on the sd
    "mean +0.3 sd": (0.3, 1),
    "mean -0.3 sd": (-0.3, 1),
    "sd +25%": (0, 1.25),
    "sd -25%": (0, 0.75),
}


def refits(example, count, pool, quick):
    from vicompare.cli.shared import load
    from vicompare.pipeline.inputs.reading import read_inputs
    from vicompare.regression.snapshot import take_snapshot

    options = QUICK if quick else {"only": METHODS}
    experiment = load(ROOT / "configs" / f"{example}.yaml", **options)
    inputs = read_inputs(experiment, pool.toolchain, pool.progress)
    for index in range(count):
        settings = experiment.settings.model_copy(update={"seed": 1000 * (index + 1)})
        reseeded = replace(inputs, experiment=replace(experiment, settings=settings))
        yield take_snapshot(reseeded, pool, use_cache=False)
        print(f"{example} {index + 1}/{count}", end="\r", file=sys.stderr, flush=True)


def changed(snapshot, variable, centre, shift, factor):
    def moved(row):
        figures = {k: value * factor for k, value in row if k.endswith(("sd", "width", "_se"))}
        for name in ("mean", "centre", "q5", "q95"):
            figures[name] = centre + shift + factor * (getattr(row, name) - centre)
        return row.model_copy(update=figures)

    methods = {
        name: method.model_copy(
            update={"variables": method.variables | {variable: moved(method.variables[variable])}}
        )
        for name, method in snapshot.methods.items()
    }
    return snapshot.model_copy(update={"methods": methods})


def rates(fitted):
    """False alarms, and for each change the catches on the variable where they are fewest."""
    from vicompare.config.schema import Check
    from vicompare.regression.changes import find_changes
    from vicompare.regression.checking import compare_refit
    from vicompare.regression.correlations import strongest
    from vicompare.regression.findings import Findings

    def false_alarm(old, new):
        """As if the program had been edited, so that nothing is known to be the same."""
        rows = old.baseline.methods[old.baseline.chains].variables
        stored = old.baseline.model_copy(update={"correlations": strongest(old.sample, rows)})
        return Findings(compare_refit(stored, new, Check(), None)).failed

    snapshots = [snapshot.baseline for snapshot in fitted]
    pairs, settings = list(pairwise(snapshots)), Check()
    alarms = sum(false_alarm(old, new) for old, new in pairwise(fitted) if old.chains)
    caught = dict.fromkeys(CHANGES, len(pairs))
    chains = next(iter(snapshots[0].methods))
    for variable in snapshots[0].methods[chains].variables:
        rows = [snapshot.methods[chains].variables[variable] for snapshot in snapshots]
        centre, sd = (sum(getattr(row, k) for row in rows) / len(rows) for k in ("mean", "sd"))
        for label, (shift, factor) in CHANGES.items():
            found = (
                find_changes(old, changed(new, variable, centre, shift * sd, factor), settings)
                for old, new in pairs
            )
            caught[label] = min(caught[label], sum(bool(Findings(one).changes) for one in found))
    return alarms, caught


def main():
    from vicompare.common.progress import Progress
    from vicompare.execution.cores import usable_cores
    from vicompare.execution.pool import Pool

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--checks", type=int, default=100, help="per example")
    parser.add_argument("--quick", action="store_true", help="the quick reference and Pathfinder")
    parser.add_argument("--examples", nargs="+", default=EXAMPLES)
    given = parser.parse_args()
    checks, met = given.checks, True
    print("| example | false alarms |", " | ".join(CHANGES), "|")
    print("|---" * (len(CHANGES) + 2) + "|")
    with Pool(usable_cores(), Progress()) as pool:
        for example in given.examples:
            alarms, caught = rates(list(refits(example, checks + 1, pool, given.quick)))
            cells = (f"{count} of {checks}" for count in (alarms, *caught.values()))
            print(f"| {example} |", " | ".join(cells), "|", flush=True)
            met &= alarms <= 0.01 * checks and min(caught.values()) >= 0.95 * checks
    sys.exit(not met)


if __name__ == "__main__":
    main()
