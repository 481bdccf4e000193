"""The time and memory of `--export`, for 4,000 draws of 1,000 values and of 10,000."""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
from common import VICOMPARE, judged, peak_of

DRAWS, SIZES = 4000, (1000, 10_000)
PROGRAM = """
data { int P, G; }
parameters { real mu; vector[P] x; }
model { mu ~ std_normal(); x ~ std_normal(); }
generated quantities { array[G] real y = normal_rng(rep_vector(mu, G), 1); }
"""


def export_cost(folder, data):
    """CPU seconds and peak MB of all the run's processes, from when it begins to export."""
    (folder / "model.stan").write_text(PROGRAM)
    # An approximation is the dearer kind: its `lp__` has to be computed as well.
    settings = {"model": "model.stan", "data": data, "methods": ["meanfield"], "draws": DRAWS}
    (config := folder / "model.yaml").write_text(json.dumps(settings | {"variables": ["mu"]}))
    command = [*VICOMPARE, "run", config, "--out", folder / "out", "--export", "meanfield"]
    earlier = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with subprocess.Popen(
        [*command, "--no-report", "--no-cache", "--jobs", "1"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        if not any(line.startswith("Exporting") for line in process.stderr):
            sys.exit("The run exported nothing.")
        earlier += sum(psutil.Process(process.pid).cpu_times()[:4])
        peak = peak_of(process)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - earlier, peak


def main():
    met = []
    for kind, key in (("generated quantities", "G"), ("parameters", "P")):
        with tempfile.TemporaryDirectory() as name:
            sizes = ({"P": 1, "G": 1, key: size - 2} for size in SIZES)
            (small, _), (large, peak) = (export_cost(Path(name), data) for data in sizes)
            written = Path(name, "out", "export", "meanfield-1.csv").stat().st_size
        print(f"Of {kind}: {small:.1f} and {large:.1f} CPU s, for up to {written / 1e9:.2f} GB")
        met += [judged("  ratio", large / small, 12), judged("  memory", peak / 1000, 1, " GB")]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
