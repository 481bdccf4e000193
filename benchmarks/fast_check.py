"""What `check --fast` makes of real edits, and what it costs: python benchmarks/fast_check.py WORK

Every edit is checked as a user's would be, refit and all, with MCMC as the only method and with
the interpreter. Outcomes are kept in WORK, so a stopped run goes on.
"""

import argparse
import json
import sys
import zlib
from collections import Counter
from functools import cached_property
from itertools import count, cycle, islice
from pathlib import Path

import edits
import numpy as np
import shapes
import xarray
from common import ROOT, VICOMPARE, judged, run

KINDS = ("rewrite", "shift", "sd", "correlation", "derived", "bound", "second mode")
ROUTES = ("unchanged", "reweighted", "refitted")
TIMED = {  # the methods, and a prior that matters little
    "sleep": (
        ["mcmc", "meanfield", "fullrank", "pathfinder", "laplace"],
        "sigma ~ normal(25, 20);",
    ),
    "rasch": (["mcmc"], "tau ~ normal(0, 3);"),
}
# The fits' server outlives the command, so only a parent that adopts it is told of its CPU time.
ADOPTING = """
import contextlib, ctypes, os, subprocess, sys
ctypes.CDLL(None).prctl(36, 1)  # Linux's PR_SET_CHILD_SUBREAPER
subprocess.run(sys.argv[1:], check=True)
with contextlib.suppress(ChildProcessError):
    while True:
        os.wait()
print(os.times().children_user + os.times().children_system)
"""


class Case:
    """An example or a shape, with its baselines and a long run to size the edits by."""

    def __init__(self, name, work, pool):
        from vicompare.pipeline.inputs.reading import read_inputs

        self.subject, self.folder, self.pool = edits.SUBJECTS.get(name), work / "edits" / name, pool
        self.name, self.work = name, work
        self.folder.mkdir(parents=True, exist_ok=True)
        if not (config := ROOT / "configs" / f"{name}.yaml").exists():
            (config := self.folder / "shape.yaml").write_text(
                json.dumps(shapes.settings(name, work))
            )
        inputs = read_inputs(self._load(config), pool.toolchain, pool.progress)
        resolved = inputs.experiment.resolved()
        self.keys = {key: resolved[key] for key in ("relabel",) if key in resolved}
        self.keys |= {"engine": "interpreted", "methods": resolved["methods"][:1]}
        self.parameters, self.reported = inputs.declarations.parameters, inputs.wanted
        self.plain = edits.Version(inputs.program.flattened(), json.loads(inputs.data))

    def _load(self, config, **keys):
        from vicompare.cli.shared import load

        return load(config, **keys)

    def write(self, label, version, **keys):
        (self.folder / "model.stan").write_text(version.code)
        (self.folder / "data.json").write_text(json.dumps(version.data))
        derived = [name for name in ("doubled", "halved") if name in version.code]
        keys |= {"model": "model.stan", "data": "data.json", "variables": self.reported + derived}
        (config := self.folder / f"{label}.yaml").write_text(json.dumps(self.keys | keys))
        return config

    @cached_property
    def draws(self):
        """Of the reported parameters' elements."""
        from vicompare.common.names import base_of
        from vicompare.pipeline.inputs.reading import read_inputs
        from vicompare.regression.snapshot import take_snapshot

        if self.name in shapes.SHAPES and self.name != "eight_schools":  # an example too
            posterior = xarray.load_datatree(shapes.long_reference(self.name, self.work))[
                "posterior"
            ]
            found = {
                name + (str([i + 1 for i in at]).replace(" ", "") if at else ""): array.values[
                    :, :, *at
                ].ravel()
                for name, array in posterior.items()
                for at in np.ndindex(array.shape[2:])
            }
        elif (file := self.folder / "long.npz").exists():
            found = dict(np.load(file))
        else:
            experiment = self._load(self.write("long", self.plain, draws=16_000, seed=1))
            inputs = read_inputs(experiment, self.pool.toolchain, self.pool.progress)
            fit = take_snapshot(inputs, self.pool, use_cache=False).chains
            np.savez(file, **(found := dict(zip(fit.names, fit.flat.T, strict=True))))
        wanted = set(self.parameters) & set(self.reported)
        return {name: x for name, x in found.items() if base_of(name) in wanted and x.std() > 1e-9}

    def check(self, label, before, after, seed):
        from vicompare.regression.baseline import baseline_path
        from vicompare.regression.checking import check_experiment
        from vicompare.regression.recording import record

        if not baseline_path(config := self.write(label, before)).exists():
            record(self._load(config), self.pool, force=False)
        experiment = self._load(self.write(label, after), seed=seed)
        found = check_experiment(experiment, self.pool, fast=True)
        return {"failed": found.failed, "route": found.route, "account": found.account}

    def edit(self, kind, rng):
        """The baseline's label, its version and the edited one, which is None if none suits."""
        draws, free, sign = self.draws, self.subject.free, rng.choice([-1, 1])
        first = next(iter(draws))
        base = edits.with_derived(self.plain, first)
        # A scale or a mean is as likely to be chosen as a whole array of effects.
        sizes = Counter(name.partition("[")[0] for name in draws)
        odds = np.array([1 / sizes[name.partition("[")[0]] for name in draws])
        names = rng.choice(list(draws), min(len(draws), 2), replace=False, p=odds / odds.sum())
        chosen = {str(name): draws[name] for name in names}
        one = dict(islice(chosen.items(), 1))
        if kind == "rewrite":
            return "base", base, edits.rewritten(base, self.subject, rng)
        if kind == "derived":
            return "base", base, edits.wrongly_derived(base, first, draws[first], rng)
        if kind == "bound" and free:  # it cut off 30% of the posterior, and now cuts 5% or less
            tight, wide = np.quantile(draws[free], [0.3, rng.uniform(0, 0.05)])
            return "bound", *(edits.bounded(base, free, lower) for lower in (tight, wide))
        if kind == "second mode" and free:
            version = edits.folded(base, free, draws[free], rng)
            if version and rng.random() < 0.5:  # beside a change that the draws do see
                version = edits.tilted(
                    version, {n: draws[n] for n in one if n != free} or one, 0.02
                )
            return "base", base, version
        if "relabel" in self.keys:  # a term in one component's label would not move it
            return "base", base, None
        if kind == "shift" and self.subject.along and rng.random() < 0.5:
            distance = 0.3 * sign * draws[free].std()
            return "base", base, edits.with_moved_data(base, self.subject, distance)
        if kind == "shift":
            return "base", base, edits.tilted(base, one, shift=0.3 * sign)
        if kind == "sd":
            return "base", base, edits.tilted(base, one, factor=1 + 0.25 * sign)
        if kind == "correlation" and len(chosen) == 2:
            return "base", base, edits.tilted(base, chosen, correlation=0.3)
        return "base", base, None


def outcomes(kind, wanted, cases, work):
    """The subjects take turns, and an edit that has been made before is passed over."""
    found = {}
    for index, (name, case) in zip(count(), cycle(cases.items())):
        if len(found) == wanted:
            return list(found.values())
        if not (file := work / "edits" / f"{kind}-{index}-{name}.json").exists():
            label, before, after = case.edit(
                kind, np.random.default_rng(zlib.crc32(file.name.encode()))
            )
            made = {}
            if after and (text := after.code + json.dumps(after.data)) not in found:
                made[text] = case.check(label, before, after, seed=1000 + index)
                print(file.stem, made[text], file=sys.stderr, flush=True)
            file.write_text(json.dumps(made))
        found |= json.loads(file.read_text())


def cpu_seconds(*arguments):
    """Those of a command and all its descendants, and what it printed."""
    *words, used = run(
        [sys.executable, "-c", ADOPTING, *VICOMPARE, *arguments, "--jobs", "1"]
    ).split()
    return float(used), " ".join(words)


def costs(name, case):
    """Of whole commands, each on a program that it has not seen."""
    methods, prior = TIMED[name]
    config = case.write("timed", case.plain, methods=methods)
    cpu_seconds("baseline", config)
    print(f"{name}: a baseline of {config.with_suffix('.baseline.json').stat().st_size:,} bytes")
    spent = {}
    for route, flags, line in (
        ("refitted", [], "target += 1;"),
        ("unchanged", ["--fast"], "target += 2;"),
        ("reweighted", ["--fast"], prior),
    ):
        edited = case.plain.adding("model", f"{line} // {np.random.default_rng().random()}")
        case.write("timed", edited, methods=methods)
        spent[route], text = cpu_seconds("check", config, *flags)
        assert not flags or (route in text and "No method was run" in text), text
    whole = spent.pop("refitted")
    labels = {route: f"{name}, {route}: {s:.1f} of {whole:.1f} CPU s" for route, s in spent.items()}
    return not sum(not judged(labels[route], spent[route] / whole, 0.1) for route in spent)


def main():
    from vicompare.common.progress import Progress
    from vicompare.execution.pool import Pool

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--rewrites", type=int, default=100)
    parser.add_argument("--changes", type=int, default=40, help="of each kind")
    parser.add_argument("--timed", nargs="*", default=list(TIMED))
    given, met = parser.parse_args(), True
    print("| edit | failed |", " | ".join(ROUTES), "|\n" + "|---" * 5 + "|")
    with Pool(1, Progress()) as pool:
        cases = {name: Case(name, given.work, pool) for name in edits.SUBJECTS}
        for kind in KINDS:
            wanted = given.rewrites if kind == "rewrite" else given.changes
            found = outcomes(kind, wanted, cases, given.work)
            failed, routes = sum(one["failed"] for one in found), Counter(o["route"] for o in found)
            cells = (str(routes[route]) for route in ROUTES)
            print(f"| {kind} | {failed} of {wanted} |", " | ".join(cells), "|", flush=True)
            met &= failed == 0 if kind == "rewrite" else failed >= 0.95 * wanted
        for name in given.timed:
            met &= costs(name, Case(name, given.work, pool))
    sys.exit(not met)


if __name__ == "__main__":
    main()
