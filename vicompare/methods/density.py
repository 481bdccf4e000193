"""The program's log density in this process, through stanli, checked against the compiled one."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from vicompare.methods.base import Array, FitFailed, Problem
from vicompare.methods.stan_run import run_stan
from vicompare.names import base_of, from_column

_POINTS_COMPARED = 5

# The cheapest runs that write log p with its constants kept: call, column, rows to skip, options.
_ANCHOR_RUNS: tuple[tuple[str, str, int, dict[str, Any]], ...] = (
    (
        "variational",
        "log_p__",
        1,
        {"iter": 1, "eta": 1e-9, "adapt_engaged": False, "elbo_samples": 5, "inits": 0.1}
        | {"require_converged": False},
    ),
    ("pathfinder", "lp__", 0, {"num_paths": 1, "max_lbfgs_iters": 50, "num_elbo_draws": 5}),
)


class Unavailable(FitFailed):
    """stanli cannot serve this program. Only what needs it is lost."""


class Unchecked(Unavailable):
    """There was nothing to compare stanli with, which is not the same as a disagreement."""


class Density:
    """Everything is on the unconstrained scale, Jacobian included and constants dropped."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem, self.seed = problem, seed
        self.evaluations = {"density evaluations": 0, "gradient evaluations": 0}
        try:
            import stanli

            self._model = stanli.bridgestan_model(
                stan_code=problem.program.flattened(), data=problem.data_file.read_text(), seed=seed
            )
        except (ImportError, OSError, RuntimeError, ValueError) as error:
            raise Unavailable(f"stanli cannot run this program ({_gist(error)}).") from None
        self.size: int = self._model.param_unc_num()
        self.parameter_names = self._names()

    def log_p(self, points: Array) -> Array:
        """At each row; minus infinity where the program rejects it."""
        self.evaluations["density evaluations"] += len(points)
        values = np.full(len(points), -np.inf)
        for row, point in enumerate(np.ascontiguousarray(points)):
            with suppress(RuntimeError):
                values[row] = self._model.log_density(point)
        return np.where(np.isfinite(values), values, -np.inf)

    def gradients(self, points: Array) -> tuple[Array, Array] | None:
        """log p and its gradient at each row, or None unless all are finite."""
        values, slopes = np.empty(len(points)), np.empty(points.shape)
        evaluate = self._model.log_density_gradient
        try:
            for row, point in enumerate(np.ascontiguousarray(points)):
                self.evaluations["gradient evaluations"] += 1
                values[row] = evaluate(point, out=slopes[row])[0]
        except RuntimeError:
            return None
        return (values, slopes) if np.isfinite(values).all() and np.isfinite(slopes).all() else None

    def unconstrain(self, names: Sequence[str], draws: Array) -> Array:
        position = {name: index for index, name in enumerate(names)}
        if missing := [name for name in self.parameter_names if name not in position]:
            raise Unavailable(f"the draws do not include the parameter {missing[0]}.")
        rows = np.ascontiguousarray(draws[:, [position[name] for name in self.parameter_names]])
        points = np.full((len(rows), self.size), np.nan)
        with suppress(RuntimeError):
            for row, point in zip(rows, points, strict=True):
                self._model.param_unconstrain(row, out=point)
        if not np.isfinite(points).all():
            raise Unavailable("some draws lie on or beyond the edge of a constraint.")
        return points

    def constrain_parameters(self, point: Array) -> Array:
        return np.array(self._model.param_constrain(np.ascontiguousarray(point)))

    def constrain(self, points: Array) -> tuple[tuple[str, ...], Array]:
        """The kept variables, without the rows that the program rejects."""
        plain = self._names(include_tp=True)
        generate = bool(set(self.problem.kept) - set(map(base_of, plain)))
        names = self._names(include_tp=True, include_gq=generate)
        wanted = np.array([i for i, n in enumerate(names) if base_of(n) in self.problem.kept])
        rng = self._model.new_rng(self.seed) if generate else None
        row, draws, count = np.empty(len(names)), np.empty((len(points), len(wanted))), 0
        for point in np.ascontiguousarray(points):
            try:
                self._model.param_constrain(
                    point, include_tp=True, include_gq=generate, out=row, rng=rng
                )
            except RuntimeError:
                try:  # as under NUTS, an exception in generated quantities leaves them NaN
                    row[:] = np.nan
                    row[: len(plain)] = self._model.param_constrain(point, include_tp=True)
                except RuntimeError:
                    continue
            draws[count] = row[wanted]
            count += 1
        return tuple(names[i] for i in wanted), draws[:count]

    def gap_to(self, points: Array, log_p: Array) -> float:
        """The constant by which the compiled program's `log_p` exceeds ours at the same points."""
        finite = np.flatnonzero(np.isfinite(log_p))
        rows = finite[np.argsort(np.abs(log_p[finite]))][:_POINTS_COMPARED]
        if len(rows) < 2:
            raise Unchecked("the compiled program gave no finite log density to compare with.")
        counted = dict(self.evaluations)
        gaps = log_p[rows] - self.log_p(points[rows])
        self.evaluations = counted
        if not (np.abs(gaps - gaps[0]) <= 1e-5 + 1e-9 * np.abs(log_p[rows])).all():
            raise Unavailable("stanli and the compiled program disagree on the log density.")
        return float(gaps[0])

    def constant(self) -> float:
        """What `~` statements drop. Finding it also checks stanli against the compiled program."""
        problem = replace(self.problem, kept=self.problem.parameters)
        for call, column, skip, options in _ANCHOR_RUNS:
            try:
                output = run_stan(
                    problem, call, f"check-{call}", self.seed, draws=20, sig_figs=18, **options
                )
                points = self.unconstrain(output.names, output.draws[skip:])
            except FitFailed:
                continue
            with suppress(Unchecked):
                return self.gap_to(points, output.columns[column][skip:])
        raise Unchecked("no run of the compiled program gave a log density with its constants.")

    def _names(self, **blocks: bool) -> tuple[str, ...]:
        return tuple(from_column(name) for name in self._model.param_names(**blocks))


def _gist(error: Exception) -> str:
    return re.sub(r"\s+", " ", str(error)).strip(" .")[:200]
