"""vicompare against the hand-written peer.py, and how it grows with the number of variables.

Programs are already compiled, and our runs include the report. Each time is the median of rounds
in which the contenders take turns.
"""

import argparse
import compileall
import json
import statistics
import sys
import tempfile
import time
import uuid
from functools import partial
from pathlib import Path

import numpy as np
from common import ROOT, VICOMPARE, judged, peak_megabytes, run, seconds

GROUPS = ROOT / "benchmarks" / "groups.stan"
PEER = ROOT / "benchmarks" / "peer.py"
SCHOOLS = {"J": 8, "y": [28, 8, -3, 7, -1, 1, 18, 12], "sigma": [15, 10, 16, 11, 9, 11, 10, 18]}
BERNOULLI = ROOT / "stan_models" / "bernoulli.stan"


def simulated_groups(count, each=8):
    rng = np.random.default_rng(1)
    group = np.repeat(np.arange(count), each)
    y = rng.normal(rng.normal(1, 1, count)[group], 1)
    return {"N": len(y), "J": count, "group": (group + 1).tolist(), "y": y.tolist()}


def commands(folder, model, data, **settings):
    """Ours without the cache, ours with it, and the peer, on the same executable."""
    folder.mkdir()
    config, data_file = folder / "config.yaml", folder / "data.json"
    data_file.write_text(json.dumps(data))
    config.write_text(json.dumps({"model": str(model), "data": "data.json"} | settings))
    executable = run([*VICOMPARE, "compile", model]).strip()
    ours = [*VICOMPARE, "run", config, "--out", folder / "out"]
    peer = [sys.executable, PEER, executable, data_file, folder]
    return [*ours, "--no-cache"], ours, peer


def medians(contenders, rounds):
    times = [[seconds(command) for command in contenders] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def on_bernoulli(folder, rounds):
    data = {"N": 10, "y": [0, 1, 0, 0, 0, 0, 0, 0, 0, 1]}
    contenders = [*commands(folder, BERNOULLI, data), [*VICOMPARE, "--help"]]
    medians(contenders, 1)  # fills the cache, and the caches of Python and matplotlib
    fresh, again, peer, helped = medians(contenders, 2 * rounds + 1)
    print(f"bernoulli: ours {fresh:.2f} s, the peer {peer:.2f} s")
    yield judged("  --no-cache / peer", fresh / peer, 0.75)
    yield judged("  unchanged re-run / peer", again / peer, 0.15)
    yield judged("  --help / peer", helped / peer, 0.05)


def on_edits(folder, rounds, model, data):
    """From a program that has just changed. The peer's compile is ours, with its headers ready."""
    folder.mkdir()
    (folder / "data.json").write_text(json.dumps(data))
    ours = [*VICOMPARE, "run", folder / "config.yaml", "--out", folder / "out"]
    edited, times = folder / "edited.stan", []
    (folder / "config.yaml").write_text(json.dumps({"model": edited.name, "data": "data.json"}))
    for index in range(rounds + 1):  # the first links the interpreter
        edited.write_text(f"{model.read_text()}\n// {uuid.uuid4()}\n")
        interpreted = seconds([*ours, "--engine", "interpreted"])
        if index:
            started = time.perf_counter()
            executable = run([*VICOMPARE, "compile", edited]).strip()
            run([sys.executable, PEER, executable, folder / "data.json", folder])
            times.append((interpreted, time.perf_counter() - started))
    interpreted, peer = map(statistics.median, zip(*times, strict=True))
    print(f"{folder.name}, edited: ours {interpreted:.1f} s, the peer {peer:.1f} s")
    yield judged("  interpreted / peer with its compile", interpreted / peer, 0.2)


def on_groups(folder, rounds):
    ours, _, peer = commands(folder, GROUPS, simulated_groups(250))
    ours, peer = medians([ours, peer], rounds)
    print(f"250 groups: ours {ours:.1f} s, the peer {peer:.1f} s")
    yield judged("  --no-cache / peer", ours / peer, 0.4)


def on_growth(folder, rounds):
    folder.mkdir()
    methods = ["mcmc", "meanfield", "pathfinder"]
    sizes = [
        commands(folder / str(count), GROUPS, simulated_groups(count), methods=methods)[0]
        for count in (249, 2499)
    ]
    small_time, large_time = medians(sizes, rounds)
    small_peak, peak = map(peak_megabytes, sizes)  # apart, since watching memory slows a run
    print(f"501 variables: {small_time:.1f} s, {small_peak:,.0f} MB")
    print(f"5,001 variables: {large_time:.1f} s, {peak:,.0f} MB")
    yield judged("  growth of time", large_time / small_time, 12)
    yield judged("  growth of peak memory", peak / small_peak, 12)
    yield judged("  peak memory", peak / 1000, 2, " GB")
    yield judged("  report", (folder / "2499/out/report.html").stat().st_size / 1e6, 3, " MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--edit", type=Path, help="another folder with model.stan and data.json")
    arguments = parser.parse_args()
    # As pip does for a package, the peer's libraries included, unless the install is editable.
    compileall.compile_dir(ROOT / "vicompare", quiet=1)
    schools = partial(on_edits, model=ROOT / "stan_models" / "eight_schools.stan", data=SCHOOLS)
    parts = {"bernoulli": on_bernoulli, "eight_schools": schools}
    if own := arguments.edit:
        data = json.loads((own / "data.json").read_text())
        parts[own.name] = partial(on_edits, model=own / "model.stan", data=data)
    parts |= {"groups": on_groups, "growth": on_growth}
    with tempfile.TemporaryDirectory() as folder:
        chosen = arguments.only or parts
        met = [one for name in chosen for one in parts[name](Path(folder, name), arguments.rounds)]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
