"""The program's outputs and log density at draws that already exist.

stanli does this in one go. Where it cannot, or disagrees with the executable, that is started once
for each draw, since its one entry point is an algorithm.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from vicompare.common.names import base_of, from_column
from vicompare.common.processes import run_process
from vicompare.engine.executable import stan_values
from vicompare.engine.row_calls import RowCalls
from vicompare.engine.stan_run import read_one_draw
from vicompare.engine.stanli_model import stanli_model
from vicompare.fit import Array, Fit, FitFailed, Problem
from vicompare.toolchain.base import environment_for

_BLOCK = 100  # draws
_LARGEST_DOUBLE = 10_000_000  # values of all draws; beyond it single precision halves the memory
_STAND_STILL = (
    "method=sample num_samples=1 num_warmup=0 adapt engaged=0 "
    "algorithm=hmc stepsize=1e-300 engine=nuts max_depth=1"
)
_STANLI_ERRORS = (ImportError, OSError, RuntimeError, ValueError)


def outputs_at(
    problem: Problem, fit: Fit, variables: Sequence[str], seed: int
) -> tuple[tuple[str, ...], Any]:
    """The elements of these variables, and their values: draw, element. NaN where it throws."""
    runner = _Executable(problem, fit.names, variables, seed)
    found = ((row, runner.at(row, 0)) for row in fit.flat[:_BLOCK])
    if not (sample := next(((row, values) for row, values in found if values), None)):
        raise FitFailed("The program cannot be evaluated at its draws.")
    names = tuple(name for name in sample[1] if base_of(name) in variables)
    size = len(fit.flat) * len(names)
    table = np.full((len(fit.flat), len(names)), np.nan, "f8" if size < _LARGEST_DOUBLE else "f4")
    with suppress(*_STANLI_ERRORS):
        model = _Interpreted(problem, problem.program.flattened(), fit.names, seed)
        again = runner.at(sample[0], 1) or {}
        twice = [[values.get(name, np.nan) for name in names] for values in (sample[1], again)]
        if _agree(np.array(twice), next(model.outputs(np.array([sample[0]] * 2), names))):
            for index, block in enumerate(model.outputs(fit.flat, names)):
                table[index * _BLOCK : (index + 1) * _BLOCK] = block
            return names, table
    problem.warn("`predictive` is slow here, since stanli cannot run the program's outputs.")
    for index, row in enumerate(fit.flat):
        if values := runner.at(row, index):
            table[index] = [values[name] for name in names]
    return names, table


def log_density_at(problem: Problem, names: Sequence[str], rows: Array, seed: int) -> Array:
    """Up to a constant, and NaN where there is none."""
    with suppress(*_STANLI_ERRORS):
        return _Interpreted(problem, problem.program.without_generated(), names, seed).log_p(rows)
    runner = _Executable(problem, names, (), seed)
    return np.array([(runner.at(row, 0) or {}).get("lp__", np.nan) for row in rows])


def _agree(theirs: Array, ours: Array) -> bool:
    """On the outputs that are not random, as two evaluations by each show."""
    fixed = (theirs[0] == theirs[1]) & (ours[0] == ours[1]) & (theirs[0] != theirs[0].round())
    whole = np.array_equal(np.isnan(theirs[0]), np.isnan(ours[0]))
    return whole and np.allclose(ours[0, fixed], theirs[0, fixed], 1e-5, 1e-7)


class _Executable:
    def __init__(
        self, problem: Problem, names: Sequence[str], variables: Sequence[str], seed: int
    ) -> None:
        self._problem, self._names, self._seed = problem, names, seed
        self._environment = environment_for(variables)

    def at(self, row: Array, stream: int) -> dict[str, float] | None:
        problem = self._problem
        inits, output = problem.folder / "draw.json", problem.folder / "draw.csv"
        inits.write_text(stan_values(self._names, row))
        output.unlink(missing_ok=True)
        command = [str(problem.executable), *_STAND_STILL.split(), f"id={stream + 1}"]
        command += [f"init={inits}", "data", f"file={problem.data_file}"]
        command += ["random", f"seed={self._seed}", "output", f"file={output}", "sig_figs=15"]
        if run_process(command, cwd=problem.folder, env=self._environment).returncode:
            return None
        return read_one_draw(output)


class _Interpreted:
    def __init__(self, problem: Problem, code: str, names: Sequence[str], seed: int) -> None:
        if problem.program.simulates_data:
            raise ValueError("its random numbers would not be the executable's")
        self._model = stanli_model(code, problem.data_file, seed)
        self._calls, self._rng = RowCalls(self._model), self._model.new_rng(seed)
        position = {name: index for index, name in enumerate(names)}
        self._order = [position[from_column(name)] for name in self._model.param_names()]

    def log_p(self, rows: Array) -> Array:
        return self._calls.log_density(self._points(rows))

    def outputs(self, rows: Array, names: Sequence[str]) -> Iterator[Array]:
        every = self._model.param_names(include_tp=True, include_gq=True)
        position = {from_column(name): index for index, name in enumerate(every)}
        wanted = [position[name] for name in names]
        for first in range(0, len(rows), _BLOCK):
            points = self._points(rows[first : first + _BLOCK])
            values, threw = self._calls.constrain(points, self._rng)
            values[threw] = np.nan
            yield values[:, wanted]

    def _points(self, rows: Array) -> Array:
        points = np.full((len(rows), self._model.param_unc_num()), np.nan)
        for row, point in zip(np.ascontiguousarray(rows[:, self._order]), points, strict=True):
            with suppress(RuntimeError):
                self._model.param_unconstrain(row, out=point)
        return points
