"""Every method against posteriordb's published draws: python benchmarks/posteriordb.py PATH"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import pandas
from common import VICOMPARE, run

POSTERIORS = (
    "arK-arK",
    "earnings-logearn_height",
    "eight_schools-eight_schools_noncentered",
    "garch-garch11",
    "kidiq-kidscore_momiq",
    "kilpisjarvi_mod-kilpisjarvi",
    "low_dim_gauss_mix-low_dim_gauss_mix",
    "sblrc-blr",
)
METHODS = ["mcmc", "meanfield", "fullrank", "pathfinder", "laplace", "fixed_sample"]


def cell(fits):
    """The median of the largest mean errors, starred if the sd is usually outside the good band."""
    done = fits[fits.status == "ok"]
    off = ((done.min_sd_ratio < 0.8) | (done.max_sd_ratio > 1.25)).mean() > 0.5
    error = done.max_mean_error.median()
    failed = f", {len(fits) - len(done)} failed" if len(done) < len(fits) else ""
    return f"{error:.{2 if error < 10 else 0}f}{'*' * bool(off)}{failed}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, help="a copy of posteriordb")
    path = parser.parse_args().path.resolve()
    with tempfile.TemporaryDirectory() as folder:
        configs = [Path(folder, f"{name.split('-')[0]}.yaml") for name in POSTERIORS]
        for config, name in zip(configs, POSTERIORS, strict=True):
            source = {"path": str(path), "name": name}
            settings = {"posteriordb": source, "seed": 1, "repeats": 5, "methods": METHODS}
            config.write_text(json.dumps(settings))
        run([*VICOMPARE, "run", *configs, "--out", folder, "--no-report"])
        tables = {c.stem: pandas.read_csv(c.with_suffix("") / "comparison.csv") for c in configs}

    print("| posterior |", " | ".join(METHODS), "| fixed_sample good | its CPU s | MCMC's |")
    print("|---" * (len(METHODS) + 4) + "|")
    met = True
    for name, table in tables.items():
        fits = {method: table[table.method == method] for method in METHODS}
        verdicts = list(fits["fixed_sample"].verdict)
        cells = [cell(fits[method]) for method in METHODS] + [f"{verdicts.count('good')} of 5"]
        cells += [f"{fits[method].cpu_seconds.median():.2f}" for method in ("fixed_sample", "mcmc")]
        print(f"| {name} |", " | ".join(cells), "|")
        met &= verdicts.count("good") >= 3 and set(verdicts) <= {"good", "fair"}
        met &= list(fits["mcmc"].verdict) == ["good"]
    print("MCMC good on all; fixed_sample mostly good and never poor on each:", met)
    sys.exit(not met)


if __name__ == "__main__":
    main()
