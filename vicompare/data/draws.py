"""Reference draws from files: Stan CSV, R's draws, ArviZ NetCDF, or posteriordb's JSON."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vicompare.common.errors import UserError
from vicompare.common.names import from_column
from vicompare.data import kinds
from vicompare.data.files import UserFile, open_file
from vicompare.data.json_data import parse_json
from vicompare.data.netcdf_draws import APPROXIMATION_MARKS, read_posterior
from vicompare.data.r_draws import is_draws_table, read_draws_table, read_saved_draws
from vicompare.data.r_saved import read_objects
from vicompare.data.stan_csv import read_stan_csv
from vicompare.fit import Array

Chain = dict[str, Array]

_ACCEPTED = (
    "`reference` takes MCMC draws as Stan CSV, R's draws in CSV or .rds, ArviZ NetCDF, or "
    "posteriordb JSON."
)


def read_chains(files: Sequence[Path]) -> list[tuple[Path, Chain]]:
    """Every chain with its file. They have the same variables and length."""
    chains = [(path, chain) for path in files for chain in _read_chains(path)]
    first_path, first = chains[0]
    length = len(next(iter(first.values())))
    for path, chain in chains:
        if chain.keys() != first.keys() or {len(values) for values in chain.values()} != {length}:
            raise UserError(
                f"The chains in {path} and {first_path} differ in their variables or lengths. "
                "List the chains of one run."
            )
    return chains


def _read_chains(path: Path) -> list[Chain]:
    file = open_file(path, "reference")
    try:
        chains = _by_kind(file)
        if not chains or not all(chain and len(next(iter(chain.values()))) for chain in chains):
            raise ValueError("it holds no draws")
        if marks := [f"{name}__" for name in APPROXIMATION_MARKS if f"{name}__" in chains[0]]:
            raise ValueError(f"it has {marks[0]}, so it holds an approximation, not MCMC")
    except (ValueError, TypeError, OSError, LookupError, ArithmeticError) as error:
        reason = str(error).partition("\n")[0].rstrip(".")
        raise UserError(f"Cannot use {path} as the reference: {reason}. {_ACCEPTED}") from None
    return chains


def _by_kind(file: UserFile) -> list[Chain]:
    if file.kind is kinds.NETCDF:
        return _netcdf_chains(file)
    if file.kind in kinds.R_FILES:
        saved = read_objects(file)
        is_wrapped = file.kind is kinds.RDATA and len(saved.items) == 1
        return read_saved_draws(saved.items[0] if is_wrapped else saved)
    text = file.text(_ACCEPTED)
    if file.suffix == ".json" or text.lstrip().startswith("["):
        return _posteriordb_chains(parse_json(text, file.source))
    return read_draws_table(text) if is_draws_table(text) else read_stan_csv(text)


def _netcdf_chains(file: UserFile) -> list[Chain]:
    names, draws, divergent = read_posterior(file.content)
    chains = [dict(zip(names, chain.T, strict=True)) for chain in draws]
    if divergent is not None:
        for chain, flags in zip(chains, divergent, strict=True):
            chain["divergent__"] = flags
    return chains


def _posteriordb_chains(content: object) -> list[Chain]:
    if not isinstance(content, list) or not all(isinstance(chain, dict) for chain in content):
        raise ValueError("it should be a list of chains, each a mapping of names to draws")
    return [
        {
            from_column(name): np.array(values, float).reshape(len(values))
            for name, values in chain.items()
        }
        for chain in content
    ]
