"""A first run from an empty cache, and NUTS through the launcher against a real CmdStan."""

import os
import statistics
import sys
import tempfile
from pathlib import Path

from common import ROOT, VICOMPARE, judged, seconds

ROUNDS = 9


def main():
    sys.path.insert(0, str(ROOT))
    from tests.prophet import fetch

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ.update(VICOMPARE_CACHE_DIR=str(folder / "cache"), VICOMPARE_TOOLCHAIN="embedded")
        config = ROOT / "configs" / "bernoulli.yaml"
        first = seconds([*VICOMPARE, "run", config, "--out", folder / "out", "--jobs", 2])
        print(f"First run of bernoulli on two cores, from an empty cache: {first:.0f} s")

        prophet = fetch(folder, days=1000)
        arguments = ["method=sample", "data", f"file={prophet.data_file}", "random", "seed=1"]
        times = [
            [seconds([program, *arguments], cwd=folder) for program in (prophet.ours, prophet.real)]
            for _ in range(ROUNDS)
        ]
    ours, real = (statistics.median(column) for column in zip(*times, strict=True))
    print(f"NUTS on prophet.stan: the launcher {ours:.2f} s, CmdStan {real:.2f} s")
    sys.exit(not judged("  launcher / CmdStan", ours / real, 1.05))


if __name__ == "__main__":
    main()
