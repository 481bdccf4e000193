"""Reference draws from files: Stan CSV, ArviZ NetCDF, or posteriordb's JSON."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vicompare.data.json_data import read_json
from vicompare.data.netcdf_draws import APPROXIMATION_MARKS, read_posterior
from vicompare.data.stan_csv import read_stan_csv
from vicompare.data.text import read_bytes, read_text
from vicompare.errors import UserError
from vicompare.fit import Array
from vicompare.names import from_column

Chain = dict[str, Array]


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
