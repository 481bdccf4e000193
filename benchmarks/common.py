"""What the benchmarks share: running the product, and measuring a process with all its children."""

import subprocess
import sys
import time
from pathlib import Path
from subprocess import DEVNULL

ROOT = Path(__file__).resolve().parent.parent
VICOMPARE = [sys.executable, "-m", "vicompare"]


def run(command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    if result.returncode:
        sys.exit(f"{command} exited with {result.returncode}:\n{result.stderr[-2000:]}")
    return result.stdout


def seconds(command, **options):
    started = time.perf_counter()
    run(command, **options)
    return time.perf_counter() - started


def peak_megabytes(command, every=0.1):
    process = subprocess.Popen(list(map(str, command)), stdout=DEVNULL, stderr=DEVNULL)
    return peak_of(process, every)


def peak_of(process, every=0.1):
    """The peak of the whole process tree's memory, in MB, from now until it ends.

    Pages that forked processes share are counted once where the system can tell (PSS).
    """
    import psutil

    peak, root = 0, psutil.Process(process.pid)
    while process.poll() is None:
        total = 0
        for member in [root, *root.children(recursive=True)]:
            try:
                memory = member.memory_full_info()
                total += getattr(memory, "pss", memory.rss)
            except psutil.Error:
                continue
        peak = max(peak, total)
        time.sleep(every)
    if process.returncode:
        sys.exit(f"{process.args} exited with {process.returncode}")
    return peak / 1e6


def judged(label, value, limit, unit=""):
    """Print a figure beside its target, and return whether it is met."""
    met = value <= limit
    print(f"{label:<58}{value:>9.3g}{unit}  (at most {limit:g}{unit}{'' if met else ': MISSED'})")
    return met
