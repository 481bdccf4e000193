"""Reference draws from files, checked against the program."""

import hashlib
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vicompare.common.errors import UserError, did_you_mean, listed
from vicompare.common.names import base_of
from vicompare.data.draws import read_chains
from vicompare.execution.task import Outcome
from vicompare.fit import Array, Fit
from vicompare.metrics.rounding import rounding_steps
from vicompare.pipeline.fits.outcomes import Finished
from vicompare.pipeline.inputs.reading import Inputs


def read_reference(inputs: Inputs) -> Finished | None:
    """As a fit that has already ended, if the config names files."""
    if not inputs.experiment.reference_files:
        return None
    fit = _read_files(inputs)
    return Finished(
        outcome=Outcome(), key=inputs.hashes["reference"], cached=False, load=lambda: fit
    )


def _read_files(inputs: Inputs) -> Fit:
    """The files' draws of the kept variables. A name that the program lacks is an error."""
    chains = read_chains(inputs.experiment.reference_files)
    first_path, first = chains[0]
    declared = inputs.declarations.variables
    variables = [name for name in first if not name.endswith("__")]
    if unknown := [base for base in dict.fromkeys(map(base_of, variables)) if base not in declared]:
        raise UserError(
            f"{first_path} has draws of {listed(unknown)}, which {inputs.program.path} does not "
            f"declare.{did_you_mean(unknown[0], declared)} Use draws from this program."
        )
    names = [name for name in variables if base_of(name) in inputs.kept]
    if not names:
        raise UserError(f"{first_path} has no draws of {listed(inputs.kept)}. Set `variables`.")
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
    inputs: Inputs, reference: Fit, names: Sequence[str], variables: Sequence[str]
) -> None:
    """A variable may be absent from the reference only as a whole, and only if not asked for."""
    source = inputs.experiment.reference_files[0]
    held, bases = set(reference.names), set(map(base_of, reference.names))
    needed = {name for name in names if base_of(name) in bases}
    if inputs.experiment.settings.variables or not held & set(variables):
        needed |= set(variables)
    if relabel := inputs.experiment.settings.relabel:
        needed |= {name for name in names if base_of(name) in (relabel.by, *relabel.companions)}
    if extra := sorted(held - set(names)):
        problem = f"has draws of {listed(extra)}, which the program lacks with this data"
    elif missing := [name for name in names if name in needed and name not in held]:
        problem = f"has no draws of {listed(missing)}"
    else:
        return
    raise UserError(f"{source} {problem}. Use draws from this program and data.")
