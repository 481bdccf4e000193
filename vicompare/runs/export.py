"""`export`: one fit's draws, with every output of the program at each, as Stan CSV.

It starts from the draws in the results folder, so it refits nothing and changes no figure.
"""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import h5py
import numpy as np

from vicompare.common.errors import UserError, counted, listed
from vicompare.common.names import base_of, split_index
from vicompare.common.storage import digest, scratch_folder
from vicompare.engine.at_points import AtPoints
from vicompare.execution.pool import Pool
from vicompare.fit import Array, FitFailed
from vicompare.judging.export import by_bulk, caution, chosen_fit, standing, worth
from vicompare.pipeline.executable import build
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.results import files, stan_csv
from vicompare.results.folder import files_in
from vicompare.results.netcdf import StoredDraws
from vicompare.results.records import FitResult, Results

_BLOCK_VALUES = 2_000_000  # 16 MB, and about a second's work, which dwarfs starting Stan for it


class _NothingToExport(Exception):
    """It must not cost the user the rest of the results."""


def with_export(results: Results, wanted: str, inputs: Inputs, staged: Path, pool: Pool) -> Results:
    fit = chosen_fit(results, wanted)
    try:
        _export(results, fit, inputs, staged, pool)
    except _NothingToExport as reason:
        return replace(results, notes=[*results.notes, f"Nothing was exported: {reason}"])
    except FitFailed as error:
        raise UserError(f"Cannot export {fit.method}. {error}") from None
    if doubt := caution(results, fit):
        pool.progress.warn(f"The exported fit, {fit.method}, {doubt}. Do not rely on its draws.")
    return replace(results, files=sorted({*results.files, *files_in(staged)}))


def _export(results: Results, fit: FitResult, inputs: Inputs, staged: Path, pool: Pool) -> None:
    if fit.status == "failed":
        raise _NothingToExport(f"{fit.method} failed.")
    executable = build(inputs, pool, inputs.declarations.variables).executable
    draws_file = staged / files.draws_file(fit.method)
    with pool.scratch() as folder, h5py.File(draws_file, "r", locking=False) as file:
        (folder / "data.json").write_bytes(inputs.data)
        stored = StoredDraws(file, inputs.declarations.parameters)
        table, header = (
            _Table(inputs, stored, executable, folder),
            _header(results, fit, inputs, stored),
        )
        with closing(table.rows(f"Exporting {fit.method}", pool)) as rows:
            stan_csv.write_fit(staged, header, table.names, rows)
    for warning in filter(None, [table.warning, _left_unrelabelled(inputs, stored.names)]):
        pool.progress.warn(warning)


def _header(
    results: Results, fit: FitResult, inputs: Inputs, stored: StoredDraws
) -> stan_csv.Header:
    entry = next((e for e in inputs.experiment.methods if e.name == fit.method), None)
    errors = ("max_mean_error", "min_sd_ratio", "max_sd_ratio")
    return stan_csv.Header(
        name=fit.method,
        method=entry.method if entry else "files",
        by_mcmc=fit.health is not None,
        stan_version=inputs.toolchain.stan_version,
        seed=inputs.experiment.settings.seed,
        chains=stored.chains,
        draws=stored.draws,
        cpu_seconds=fit.cpu_seconds or 0,
        options=entry.options.model_dump(exclude_none=True) if entry else {},
        facts={
            "verdict": standing(results, fit),
            "judged_variables": len(fit.variables),
            "judged_by_bulk": by_bulk(fit),
            "effective_draws": worth(fit),
            **({"health": fit.health.standing} if fit.health else {}),
            **({"coordinates": "learned"} if fit.reparameterised else {}),
            **{key: f"{value:.3g}" for key in errors if (value := getattr(fit, key)) is not None},
            "version": results.provenance.versions["vicompare"],
        },
    )


class _Table:
    """What the files hold: Stan's own columns, and then the program's."""

    def __init__(self, inputs: Inputs, stored: StoredDraws, executable: Path, folder: Path) -> None:
        self._program, self._seed = inputs.program, inputs.experiment.settings.seed
        self._stored, self._folder = stored, folder
        self._at = partial(AtPoints, executable, folder / "data.json")
        at, present = self._at(folder, self._seed), set(stored.names)
        if missing := [name for name in at.parameter_names if name not in present]:
            raise _NothingToExport(f"the reference's files lack {missing[0]}.")
        outputs = at.outputs(stored.rows(slice(1), slice(1)), stored.names).names
        self._sampler = [name for name in stan_csv.SAMPLER_COLUMNS if name in stored.columns]
        self.names = ("lp__", *self._sampler, *outputs)
        position = {name: index for index, name in enumerate(outputs)}
        self._parameters = [position[name] for name in stored.names]
        self._failures: list[str] = []

    def rows(self, label: str, pool: Pool) -> Generator[Array, None, None]:
        blocks, done = self._blocks(), 0
        with pool.progress.counting(label, len(blocks), "block") as advance:
            for chains, span, seed in blocks:
                pool.check_running()
                with scratch_folder(self._folder, "block-") as folder:
                    rows = self._evaluate(self._at(folder, seed), chains, span)
                advance(f"{(done := done + len(rows)):,} draws")
                yield from rows

    def _blocks(self) -> list[tuple[slice, slice, int]]:
        """Each one's chains, draws and seed."""
        if self._program.simulates_data:  # its seed cannot change, so blocks would repeat `_rng`s
            return [(slice(None), slice(None), self._seed)]
        step = max(_BLOCK_VALUES // len(self.names), 1)
        starts = product(range(self._stored.chains), range(0, self._stored.draws, step))
        # At the fit's own seed, an `_rng` could replay the numbers that made its draws.
        return [
            (slice(c, c + 1), slice(d, d + step), int(digest(self._seed, c, d), 16) % 2**31)
            for c, d in starts
        ]

    def _evaluate(self, at: AtPoints, chains: slice, span: slice) -> Array:
        stored, draws = self._stored, self._stored.rows(chains, span)
        own = [stored.columns[name][chains, span].ravel() for name in self._sampler]
        if own and "lp__" in stored.columns:
            lp = stored.columns["lp__"][chains, span].ravel()
        else:  # as MCMC defines it; rstan must have the column
            lp = at.log_density(draws, stored.names).values
        outputs = at.outputs(draws, stored.names)
        self._failures += outputs.failures.values()
        values = outputs.table()
        # Exactly as they were judged, and not as they come back from Stan's transforms.
        values[:, self._parameters] = draws
        return np.column_stack([lp, *own, values])

    @property
    def warning(self) -> str:
        if not self._failures:
            return ""
        first = self._program.with_user_paths(self._failures[0])
        count = counted(len(self._failures), "exported draw")
        return f"The program threw at {count}, whose later outputs are NaN. The first: {first}"


def _left_unrelabelled(inputs: Inputs, names: tuple[str, ...]) -> str:
    """A component's parameter that was not permuted with the rest spoils every joint draw."""
    if (spec := inputs.experiment.settings.relabel) is None:
        return ""
    permuted = {spec.by, *spec.companions}
    if not (left := {base_of(name) for name in names if split_index(name)[1]} - permuted):
        return ""
    return (
        f"`relabel` did not permute {listed(sorted(left))}. If that has a value for each "
        "component, add it to `companions`, or the exported draws mix components up."
    )
