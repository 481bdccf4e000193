"""Ten hierarchical shapes and ten real posteriors, with MCMC: python benchmarks/shapes.py WORK

Each MCMC run is made once, and kept in the folder WORK.
"""

import argparse
import fcntl
import json
import zlib
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import real
import shape_data
from common import ROOT, VICOMPARE, run


@dataclass(frozen=True, kw_only=True)
class _LongRun:
    draws: int  # per chain, after thinning
    chains: int = 4
    thin: int = 1
    adapt_delta: float = 0.95
    with_default: bool = False  # where MCMC is dear, the default run's chains count too
    # NUTS diverges in a centred funnel, so the reference samples the same posterior non-centred.
    uncentre: tuple[str, str] | None = None


_LONG_RUNS = {  # cheapest first
    "eight_schools": _LongRun(draws=5000, thin=2, adapt_delta=0.99),
    "poisson_trend": _LongRun(
        draws=4000, uncentre=("vector[N] eps", "vector<multiplier=tau>[N] eps")
    ),
    "intercepts": _LongRun(
        draws=4000,
        uncentre=("vector[J] alpha", "vector<offset=mu + gamma * u, multiplier=tau>[J] alpha"),
    ),
    "occupancy": _LongRun(draws=4000),
    "slopes": _LongRun(draws=4000, adapt_delta=0.9),
    "correlated": _LongRun(draws=4000, adapt_delta=0.9),
    "latent_ar": _LongRun(draws=2500, thin=10, adapt_delta=0.8),
    "item_response": _LongRun(draws=4000, chains=2, adapt_delta=0.9, with_default=True),
    "rasch": _LongRun(draws=3000, chains=2, adapt_delta=0.8, with_default=True),
    "crossed": _LongRun(draws=4000, chains=1, adapt_delta=0.9, with_default=True),
}
SHAPES = tuple(_LONG_RUNS)
POSTERIORS = (*SHAPES, *real.REAL)
_LONG_RUNS |= dict.fromkeys(real.REAL, _LongRun(draws=2500, adapt_delta=0.97))


def settings(name, work, **size):
    """The config keys of a posterior. Its data is written under `work`. Some take `groups`."""
    if name in real.REAL:
        with _only_maker(model := Path(work).resolve() / name / "model.stan") as missing:
            if missing:
                real.write(name, model.parent)
        return {"model": str(model), "data": str(model.with_name("data.rds"))}
    data = Path(work).resolve() / "-".join([name, *map(str, size.values())]) / "data.json"
    with _only_maker(data) as missing:
        if missing:
            values = getattr(shape_data, name)(
                np.random.default_rng(zlib.crc32(name.encode())), **size
            )
            data.write_text(json.dumps({k: np.asarray(v).tolist() for k, v in values.items()}))
    folder = "stan_models" if name == "eight_schools" else "benchmarks/shapes"
    return {"model": str(ROOT / folder / f"{name}.stan"), "data": str(data)}


def default_mcmc(name, work):
    """`cpu_seconds`, `min_ess` and `standing` of four chains of 1,000 draws."""
    return _figures(_sampled(name, work, "default", {"seed": 1, "methods": ["mcmc"]}))


def long_reference(name, work):
    """A NetCDF file of long MCMC, for `reference:`."""
    path, long = Path(work).resolve() / name / "reference.nc", _LONG_RUNS[name]
    with _only_maker(path) as missing:
        if missing:
            entry = {"method": "mcmc", "chains": long.chains, "thin": long.thin}
            entry |= {"iter_sampling": long.draws * long.thin, "adapt_delta": long.adapt_delta}
            config = {"seed": 2, "methods": [entry]}
            if long.uncentre:
                model = path.with_name("uncentred.stan")
                code = Path(settings(name, work)["model"]).read_text()
                model.write_text(code.replace(*long.uncentre))
                config["model"] = str(model)
                entry["inits"] = 0.1  # from far away, warm-up can stick where tau rounds to zero
            runs = [_sampled(name, work, "long", config)]
            if long.with_default:
                default_mcmc(name, work)
                runs.append(path.with_name("default"))
            _join([folder / "draws/mcmc.nc" for folder in runs], path)
    return path


def _sampled(name, work, label, config):
    folder = Path(work).resolve() / name / label
    with _only_maker(folder) as missing:
        if missing:
            file = folder.with_suffix(".yaml")
            file.write_text(json.dumps(settings(name, work) | config))
            run([*VICOMPARE, "run", file, "--out", folder, "--no-report", "--jobs", "1"])
    return folder


def _figures(folder):
    fit = json.loads((folder / "results.json").read_text())["fits"][0]
    health = fit["health"]
    return {
        "cpu_seconds": fit["cpu_seconds"],
        "min_ess": health["min_ess_bulk"],
        "standing": health["standing"],
    }


def _join(files, path):
    """All the chains in one file, the longer ones cut into pieces as long as the shortest."""
    import xarray

    trees = [xarray.load_datatree(file, engine="h5netcdf") for file in files]
    length = min(tree["posterior"].sizes["draw"] for tree in trees)
    groups = {}
    for group in ("posterior", "sample_stats"):
        pieces = [
            whole.isel(draw=slice(first, first + length))
            for whole in (tree[group].to_dataset().drop_vars(["chain", "draw"]) for tree in trees)
            for first in range(0, whole.sizes["draw"], length)
        ]
        groups[group] = xarray.concat(pieces, "chain")
    partial = path.with_suffix(".partial")
    xarray.DataTree.from_dict(groups).to_netcdf(partial, engine="h5netcdf")
    partial.rename(path)


@contextmanager
def _only_maker(path):
    """Whether `path` is still to be made, while no other process may make it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.with_name(f"{path.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield not path.exists()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("shapes", nargs="*", default=POSTERIORS)
    arguments = parser.parse_args()
    for name in arguments.shapes:
        print(name, "default:", default_mcmc(name, arguments.work), flush=True)
        long = long_reference(name, arguments.work).with_name("long")
        print(name, "long:", _figures(long), flush=True)


if __name__ == "__main__":
    main()
