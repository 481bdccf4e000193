"""Reference draws from files: Stan CSV, ArviZ NetCDF, or posteriordb's JSON."""

import hashlib
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vicompare.config.json_data import read_json
from vicompare.config.text import read_bytes, read_text
from vicompare.errors import UserError, did_you_mean, listed
from vicompare.methods.base import Array, Fit
from vicompare.metrics.rounding import rounding_steps
from vicompare.names import base_of, from_column
from vicompare.results.netcdf import APPROXIMATION_MARKS, read_posterior
from vicompare.runner.stan_csv import read_stan_csv
from vicompare.runner.study import Study

Chain = dict[str, Array]


def read_reference(study: Study) -> Fit:
    """The files' draws of the kept variables. A name that the program lacks is an error."""
    files = study.experiment.reference_files
    chains = [(path, chain) for path in files for chain in _read_chains(path)]
    first_path, first = chains[0]
    length = len(next(iter(first.values())))
    for path, chain in chains:
        if chain.keys() != first.keys() or {len(values) for values in chain.values()} != {length}:
            raise UserError(
                f"The chains in {path} and {first_path} differ in their variables or lengths. "
                "List the chains of one run."
            )
    declared = study.declarations.variables
    variables = [name for name in first if not name.endswith("__")]
    if unknown := [base for base in dict.fromkeys(map(base_of, variables)) if base not in declared]:
        raise UserError(
            f"{first_path} has draws of {listed(unknown)}, which {study.program.path} does not "
            f"declare.{did_you_mean(unknown[0], declared)} Use draws from this program."
        )
    names = [name for name in variables if base_of(name) in study.kept]
    if not names:
        raise UserError(f"{first_path} has no draws of {listed(study.kept)}. Set `variables`.")
    draws = np.stack([np.column_stack([chain[name] for name in names]) for _, chain in chains])
    _refuse_copies([path for path, _ in chains], draws)
    own = (name for name in first if name.endswith("__"))
    columns = {name: np.stack([chain[name] for _, chain in chains]) for name in own}
    return Fit(tuple(names), draws, math.nan, columns, rounding=rounding_steps(draws))


def _refuse_copies(paths: Sequence[Path], draws: Array) -> None:
    """They would agree perfectly, and so pass for chains that have mixed."""
    seen: dict[bytes, Path] = {}
    for path, chain in zip(paths, draws, strict=True):
        if (earlier := seen.get(key := hashlib.sha256(chain.tobytes()).digest())) and (
            chain != chain[0]
        ).any():
            raise UserError(
                f"A chain in {path} is a copy of one in {earlier}. "
                "List each chain once, and run each with a seed or id of its own."
            )
        seen[key] = path


def check_shapes(
    study: Study, reference: Fit, names: Sequence[str], variables: Sequence[str]
) -> None:
    """A variable may be absent from the reference only as a whole, and only if not asked for."""
    source = study.experiment.reference_files[0]
    held, bases = set(reference.names), set(map(base_of, reference.names))
    needed = {name for name in names if base_of(name) in bases}
    if study.experiment.settings.variables or not held & set(variables):
        needed |= set(variables)
    if relabel := study.experiment.settings.relabel:
        needed |= {name for name in names if base_of(name) in (relabel.by, *relabel.companions)}
    if extra := sorted(held - set(names)):
        problem = f"has draws of {listed(extra)}, which the program lacks with this data"
    elif missing := [name for name in names if name in needed and name not in held]:
        problem = f"has no draws of {listed(missing)}"
    else:
        return
    raise UserError(f"{source} {problem}. Use draws from this program and data.")


def _read_chains(path: Path) -> list[Chain]:
    try:
        if read_bytes(path, "reference")[:4] in (b"\x89HDF", b"CDF\x01", b"CDF\x02"):
            chains = _netcdf_chains(path)
        elif path.suffix.lower() in (".json", ".zip"):
            chains = _posteriordb_chains(path)
        else:
            chains = read_stan_csv(read_text(path, "reference"))
        if not chains or not all(chain and len(next(iter(chain.values()))) for chain in chains):
            raise ValueError("it holds no draws")
        if marks := [f"{name}__" for name in APPROXIMATION_MARKS if f"{name}__" in chains[0]]:
            raise ValueError(f"it has {marks[0]}, so it holds an approximation, not MCMC")
    except (ValueError, TypeError, OSError, KeyError) as error:
        raise UserError(
            f"Cannot use {path} as the reference: {str(error).splitlines()[0].rstrip('.')}. "
            "It takes MCMC draws as Stan CSV, ArviZ NetCDF, or posteriordb JSON."
        ) from None
    return chains


def _netcdf_chains(path: Path) -> list[Chain]:
    names, draws, divergent = read_posterior(path)
    chains = [dict(zip(names, chain.T, strict=True)) for chain in draws]
    if divergent is not None:
        for chain, flags in zip(chains, divergent, strict=True):
            chain["divergent__"] = flags
    return chains


def _posteriordb_chains(path: Path) -> list[Chain]:
    content = read_json(path, "reference")
    if not isinstance(content, list) or not all(isinstance(chain, dict) for chain in content):
        raise ValueError("it should be a list of chains, each a mapping of names to draws")
    return [
        {
            from_column(name): np.array(values, float).reshape(len(values))
            for name, values in chain.items()
        }
        for chain in content
    ]
