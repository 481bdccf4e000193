"""A fit as Stan CSV, under a header that rstan, cmdstanr and cmdstanpy all accept.

None of them knows vicompare's methods, so each is told what it must hear, and the truth stands
beside that under keys that begin `vicompare_`.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from vicompare.common.names import to_column
from vicompare.fit import Array

SAMPLER_COLUMNS = (
    *("accept_stat__", "stepsize__", "treedepth__"),
    *("n_leapfrog__", "divergent__", "energy__"),
)
_DIGITS = 15  # as the fits were written with
_MODEL = "vicompare_model"


def chain_file(name: str, chain: int) -> str:
    return f"export/{name}-{chain}.csv"


def config_file(name: str) -> str:
    """cmdstanpy reads no comments, and looks for this instead."""
    return f"export/{name}-1_config.json"


def chain_files_among(files: Sequence[str]) -> tuple[str, int]:
    """The exported entry's name and its number of chains, which is 0 without an export."""
    found = [match[1] for file in files if (match := re.fullmatch(r"export/(.+)-\d+\.csv", file))]
    return found[0] if found else "", len(found)


@dataclass(frozen=True, kw_only=True)
class Header:
    name: str
    method: str
    by_mcmc: bool
    stan_version: str
    seed: int
    chains: int
    draws: int  # of each chain
    cpu_seconds: float
    options: Mapping[str, Any]
    facts: Mapping[str, object]  # its verdict, and the like


def write_fit(folder: Path, header: Header, names: Sequence[str], rows: Iterator[Array]) -> None:
    """`rows` are those of one chain after another."""
    (folder / config_file(header.name)).parent.mkdir(exist_ok=True)
    (folder / config_file(header.name)).write_text(_config(header), encoding="utf-8")
    for chain in range(1, header.chains + 1):
        with (folder / chain_file(header.name, chain)).open("w", encoding="utf-8") as file:
            file.writelines(_lines(header, chain, names, islice(rows, header.draws)))


def _lines(
    header: Header, chain: int, names: Sequence[str], rows: Iterable[Array]
) -> Iterator[str]:
    settings = {
        **_truth(header),
        **{f"stan_version_{part}": number for part, number in _version(header)},
        "model": _MODEL,
        # cmdstanr refuses a method that it does not know.
        "method": "sample" if header.by_mcmc else "pathfinder",
        **_sampling(header),
        "id": chain,
        "seed": header.seed,
    }
    yield from (f"# {key} = {value}\n" for key, value in settings.items())
    yield ",".join(map(to_column, names)) + "\n"
    if header.by_mcmc:
        yield "# Adaptation terminated\n# Its warm-up was not kept.\n"
    line = ",".join([f"%.{_DIGITS}g"] * len(names)) + "\n"
    yield from (line % tuple(row.tolist()) for row in rows)
    # rstan warns without these lines, and cmdstanpy counts the draws up to them.
    seconds = f"{header.cpu_seconds / header.chains:.3f} seconds"
    yield f"# \n#  Elapsed Time: 0 seconds (Warm-up)\n#{'':16}{seconds} (Sampling)\n"
    yield f"#{'':16}{seconds} (Total)\n# \n"


def _config(header: Header) -> str:
    """Always as `sample`, which is the one kind of fit that ArviZ takes from cmdstanpy."""
    names = (Path(chain_file(header.name, chain + 1)).name for chain in range(header.chains))
    config = {
        **_truth(header),
        **{f"stan_{part}_version": number for part, number in _version(header)},
        "model_name": _MODEL,
        "method": {"value": "sample", "sample": _sampling(header) | {"num_chains": header.chains}},
        "id": 1,
        "output": {"file": ",".join(names), "sig_figs": _DIGITS},
    }
    return json.dumps(config, indent=1) + "\n"


def _truth(header: Header) -> dict[str, object]:
    kind = {"method": header.method, "draws": "mcmc" if header.by_mcmc else "approximate"}
    return {f"vicompare_{key}": value for key, value in {**kind, **header.facts}.items()}


def _version(header: Header) -> Iterator[tuple[str, str]]:
    numbers = re.findall(r"\d+", header.stan_version)
    return zip(("major", "minor", "patch"), [*numbers, "0", "0"], strict=False)


def _sampling(header: Header) -> dict[str, object]:
    """Warm-up is not kept, and the draws are already thinned."""
    counts = {"num_samples": header.draws, "num_warmup": 0, "save_warmup": 0, "thin": 1}
    depth = {"max_depth": header.options.get("max_treedepth", 10)}
    if not header.by_mcmc:
        return counts | {"algorithm": header.method} | depth
    metric = header.options.get("metric", "diag_e")
    return counts | {"algorithm": "hmc", "engine": "nuts", "metric": metric} | depth
