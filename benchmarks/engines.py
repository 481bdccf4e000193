"""NUTS per gradient, interpreted over compiled: python benchmarks/engines.py POSTERIORDB WORK"""

import argparse
import json
import re
import resource
import statistics
import sys
import tempfile
import time
from pathlib import Path

import pandas
import shapes
from common import ROOT, judged, run
from posteriordb import POSTERIORS

sys.path.insert(0, str(ROOT))
from vicompare.common.progress import Progress
from vicompare.config.loading import load_experiment
from vicompare.engine.at_points import AtPoints
from vicompare.engine.second_opinion import engine_fault
from vicompare.methods import OPTION_SCHEMAS
from vicompare.pipeline.inputs.reading import read_inputs
from vicompare.toolchain.base import environment_for
from vicompare.toolchain.choice import choose_toolchain
from vicompare.toolchain.interpreter import CannotInterpret, interpreted_executable
from vicompare.toolchain.programs import compile_program

ROUNDS = 3
SECONDS = 0.5  # of the compiled program's, in each round
PILOT_ITERATIONS = 20


def nuts(executable, folder, kept, iterations):
    """One chain's gradients, the CPU seconds that a fit is charged, and those of its set-up."""
    method = f"method=sample num_warmup={iterations} num_samples={iterations} save_warmup=1"
    rest = "algorithm=hmc engine=nuts max_depth=7 data file=data.json random seed=1"
    before = child_seconds()
    said = run([executable, *method.split(), *rest.split()], cwd=folder, env=environment_for(kept))
    seconds = child_seconds() - before
    setup, output = map(float, re.search(r"charged: (\S+) s of set-up, (\S+) s", said).groups())
    steps = pandas.read_csv(folder / "output.csv", comment="#", usecols=["n_leapfrog__"])
    return int(steps.sum().item()) + len(steps), seconds - setup - output, setup


def child_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(name, settings, toolchain, folder):
    """Prints a row, and returns its ratio."""
    config, data = folder / "config.yaml", folder / "data.json"
    config.write_text(json.dumps(settings))
    inputs = read_inputs(load_experiment(config, OPTION_SCHEMAS), toolchain, Progress())
    data.write_bytes(inputs.data)
    program, kept = inputs.program, inputs.kept
    compiled = compile_program(program, toolchain, 1, Progress())
    started = time.process_time() + child_seconds()
    interpreted = interpreted_executable(program, data, toolchain, 1, Progress(), kept=kept)
    preparing = time.process_time() + child_seconds() - started
    at = [AtPoints(executable, data, folder, 1) for executable in (interpreted, compiled)]
    if reason := engine_fault(*at, program, [kept]):
        sys.exit(f"{name}: {reason}")

    pilot = nuts(compiled, folder, kept, PILOT_ITERATIONS)[1]
    iterations = max(PILOT_ITERATIONS, min(5000, int(PILOT_ITERATIONS * SECONDS / pilot)))
    runs = [
        [nuts(executable, folder, kept, iterations) for executable in (interpreted, compiled)]
        for _ in range(ROUNDS)
    ]
    ours, theirs = (
        statistics.median(1e6 * seconds / gradients for gradients, seconds, _ in engine)
        for engine in zip(*runs, strict=True)
    )
    setup = statistics.median(pair[0][2] for pair in runs)
    cells = f"{theirs:.1f} | {ours:.1f} | {ours / theirs:.2f} | {preparing:.2f} | {setup:.3f}"
    print(f"| {name} | {cells} |", flush=True)
    return ours / theirs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, help="a copy of posteriordb")
    parser.add_argument("work", type=Path, help="a folder for the shapes' data")
    arguments = parser.parse_args()
    path = str(arguments.path.resolve())
    posteriors = {name: {"posteriordb": {"path": path, "name": name}} for name in POSTERIORS}
    posteriors |= {name: shapes.settings(name, arguments.work) for name in shapes.SHAPES}
    toolchain, ratios = choose_toolchain(1, Progress()), {}
    print("| posterior | compiled µs | interpreted µs | ratio | preparing s | set-up s |")
    print("|---" * 6 + "|")
    for name, settings in posteriors.items():
        with tempfile.TemporaryDirectory() as folder:
            try:
                ratios[name] = measure(name, settings, toolchain, Path(folder))
            except CannotInterpret as reason:
                print(f"| {name} | | | 1 | | {reason} |")
                ratios[name] = 1.0  # it would be compiled
    worst = max(ratios, key=ratios.get)
    print(f"The worst is {worst}, at {ratios[worst]:.2f}.")
    sys.exit(not judged("Median, interpreted / compiled", statistics.median(ratios.values()), 0.6))


if __name__ == "__main__":
    main()
