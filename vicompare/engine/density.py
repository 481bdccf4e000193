"""The program's log density in this process, through stanli, checked against the compiled one."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from vicompare.common.names import base_of, from_column
from vicompare.engine.row_calls import RowCalls
from vicompare.engine.stan_run import run_stan
from vicompare.engine.stanli_model import stanli_model
from vicompare.fit import Array, FitFailed, Problem

_POINTS_COMPARED = 5
_ROWS_TRIED = 50
_SOLVER_ERROR = 0.05  # a solver takes other steps when it also tracks gradients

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
# What stanli's own messages, or the program's text, show it to lack.
_CONSTRUCTS = {
    "STuple|UTuple": "tuples",
    "SComplex|UComplex": "complex numbers",
    "Stochastic(Row|Column)": "stochastic matrices",
    "declared without specifying a definition": "functions written in C++",
}


class Unavailable(FitFailed):
    """stanli cannot serve this program. Only what needs it is lost."""


class Unchecked(Unavailable):
    """There was nothing sound to compare stanli with, which is short of a disagreement."""


class NoConstant(Unchecked):
    """stanli agrees with the compiled program, but the dropped constants are unknown."""


class Density:
    """Everything is on the unconstrained scale, Jacobian included and constants dropped."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem, self.seed = problem, seed
        self.evaluations = {"density evaluations": 0, "gradient evaluations": 0}
        # stanli runs generated quantities even when not asked to, and they may throw.
        self._model = self._build(problem.program.without_generated())
        self._calls = RowCalls(self._model)
        self.size: int = self._model.param_unc_num()
        self.parameter_names = _names(self._model)
        self._directions = problem.program.parameters_declared(r"\bunit_vector\b")

    def log_p(self, points: Array) -> Array:
        """At each row; minus infinity where the program rejects it."""
        self.evaluations["density evaluations"] += len(points)
        values = self._calls.log_density(points)
        return np.where(np.isfinite(values), values, -np.inf)

    def gradients(self, points: Array) -> tuple[Array, Array] | None:
        """log p and its gradient at each row, or None unless all are finite."""
        self.evaluations["gradient evaluations"] += len(points)
        found = self._calls.gradient(points)
        return found if found and all(np.isfinite(part).all() for part in found) else None

    def gradient_rows(self, points: Array) -> tuple[Array, Array]:
        """The same, with NaN in the rows that the program rejects."""
        self.evaluations["gradient evaluations"] += len(points)
        return self._calls.gradient_rows(points)

    def coordinate_names(self) -> tuple[str, ...]:
        """Of the unconstrained values. A simplex, say, has fewer of them than elements."""
        return tuple(from_column(name) for name in self._model.param_unc_names())

    def unconstrain(self, names: Sequence[str], draws: Array) -> Array:
        if self._directions:
            raise Unavailable(
                f"Draws of the unit_vector {self._directions[0]} do not tell where they lie on "
                "the unconstrained scale."
            )
        return self.point_for(names, draws)

    def point_for(self, names: Sequence[str], draws: Array) -> Array:
        """Points that give these values. Unlike `unconstrain`, it will choose among several."""
        position = {name: index for index, name in enumerate(names)}
        if missing := [name for name in self.parameter_names if name not in position]:
            raise Unavailable(f"The draws do not include the parameter {missing[0]}.")
        rows = np.ascontiguousarray(draws[:, [position[name] for name in self.parameter_names]])
        points = self._unconstrain_plain(rows) if len(rows) > 4 * _ROWS_TRIED else None
        points = self._unconstrain_each(rows) if points is None else points
        if not np.isfinite(points).all():
            raise Unavailable("Some draws lie on or beyond the edge of a constraint.")
        return points

    def _unconstrain_each(self, rows: Array) -> Array:
        points = np.full((len(rows), self.size), np.nan)
        with suppress(RuntimeError):
            for row, point in zip(rows, points, strict=True):
                self._model.param_unconstrain(row, out=point)
        return points

    def _unconstrain_plain(self, rows: Array) -> Array | None:
        """All at once, if every parameter proves free or positive. stanli is slow at this."""
        if rows.shape[1] != self.size:
            return None
        tried = np.ascontiguousarray(rows[:: len(rows) // _ROWS_TRIED])
        found, points = self._unconstrain_each(tried), rows.copy()
        bounded = (found != tried).any(axis=0)
        with np.errstate(all="ignore"):
            points[:, bounded] = np.log(rows[:, bounded])
            logged = np.allclose(found[:, bounded], np.log(tried[:, bounded]), 1e-14, 1e-15)
        return points if logged else None

    def constrain_parameters(self, point: Array) -> Array:
        return np.array(self._model.param_constrain(np.ascontiguousarray(point)))

    def constrain_points(self, points: Array) -> Array:
        """Parameters and transformed parameters, with NaN in the rows that the program rejects."""
        draws, rejected = self._calls.constrain(points)
        draws[rejected] = np.nan
        return draws

    def constrain(self, points: Array) -> tuple[tuple[str, ...], Array]:
        """The kept variables, without the rows that the program rejects."""
        names, draws, _ = self.constrain_batches([points], len(points))
        return names, draws

    def constrain_batches(
        self, batches: Iterable[Array], count: int
    ) -> tuple[tuple[str, ...], Array, list[int]]:
        """The same for `count` points that are never all held at once, and the rejected rows."""
        names, whole = _names(self._model, include_tp=True), None
        if set(self.problem.kept) - set(map(base_of, names)):
            model = self._build(self.problem.program.flattened())
            names = _names(model, include_tp=True, include_gq=True)
            whole, rng = RowCalls(model), model.new_rng(self.seed)
        wanted = [i for i, name in enumerate(names) if base_of(name) in self.problem.kept]
        kept, filled = np.empty((count, len(wanted))), 0
        rejected: list[int] = []
        for points in batches:
            draws, failed = self._calls.constrain(points)
            if whole:
                plain, (draws, threw) = draws, whole.constrain(points, rng)
                draws[threw] = np.nan  # as under NUTS
                draws[:, : plain.shape[1]] = plain
            first, allowed = filled + len(rejected), len(points) - len(failed)
            kept[filled : filled + allowed] = np.delete(draws[:, wanted], failed, axis=0)
            filled, rejected = filled + allowed, rejected + [first + row for row in failed]
        return tuple(names[i] for i in wanted), kept[:filled], rejected

    def gap_to(self, points: Array, log_p: Array) -> float:
        """The constant by which the compiled program's `log_p` exceeds ours at the same points."""
        finite = np.flatnonzero(np.isfinite(log_p))
        rows = finite[np.argsort(np.abs(log_p[finite]))][:_POINTS_COMPARED]
        if len(rows) < 2:
            raise Unchecked("The compiled program gave no finite log density to compare with.")
        counted = dict(self.evaluations)
        gaps = log_p[rows] - self.log_p(points[rows])
        found = self.gradients(points[rows])
        self.evaluations = counted
        gap, solver = float(np.median(gaps)), self.problem.program.uses_solver
        allowed = (_SOLVER_ERROR if solver else 1e-5) + 1e-9 * np.abs(log_p[rows])
        if found:
            allowed += np.abs(found[1] * self._rounding(points[rows])).sum(axis=1).max()
        if not (np.abs(gaps - gap) <= allowed).all():
            doubt = Unchecked if solver else Unavailable  # a solver errs more far from the mode
            raise doubt(
                "The stanli interpreter and the compiled program disagree on the log density."
            )
        return gap

    def _rounding(self, points: Array) -> Array:
        """How far off they may be, having come through a file with 15 digits."""
        values = np.array([self.constrain_parameters(point) for point in points])
        moved = self._unconstrain_each(values * (1 + 1e-14)) - self._unconstrain_each(values)
        return np.nan_to_num(moved, posinf=0, neginf=0)

    def constant(self) -> float:
        """What `~` statements drop. Finding it also checks stanli against the compiled program."""
        problem = replace(self.problem, kept=self.problem.parameters)
        if self._directions:
            self._check_on_a_chain(problem)
            raise NoConstant(
                f"The constants of the log density cannot be found, since {self._directions[0]} "
                "is a unit_vector."
            )
        starts = [{}, {"inits": problem.inits}] if problem.inits else [{}]
        for start, (call, column, skip, usual) in product(starts, _ANCHOR_RUNS):
            options, step = usual | start, f"check-{call}{'-at-inits' if start else ''}"
            try:
                output = run_stan(problem, call, step, self.seed, draws=20, sig_figs=18, **options)
                points = self.unconstrain(output.names, output.draws[skip:])
            except FitFailed:
                continue
            with suppress(Unchecked):
                return self.gap_to(points, output.columns[column][skip:])
        raise Unchecked("No run of the compiled program gave a log density with its constants.")

    def _check_on_a_chain(self, problem: Problem) -> None:
        """NUTS can write the unconstrained points themselves, though without the constants."""
        options = {"chains": 1, "iter_warmup": 15, "iter_sampling": 10, "max_treedepth": 4}
        try:
            run_stan(problem, "sample", "check", self.seed, save_diagnostics=True, **options)
        except FitFailed:
            raise Unchecked("No run of the compiled program gave a log density.") from None
        text = next((problem.folder / "check").glob("*diagnostic*.csv")).read_text()
        header, *rows = (line.split(",") for line in text.splitlines() if line[:1] not in "#")
        table, first = np.array(rows, float), sum(name.endswith("__") for name in header)
        self.gap_to(table[:, first : first + self.size], table[:, 0])

    def _build(self, code: str) -> Any:
        try:
            return stanli_model(code, self.problem.data_file, self.seed)
        except (ImportError, OSError, RuntimeError, ValueError) as error:
            raise Unavailable(_lack(error)) from None


def _names(model: Any, **blocks: bool) -> tuple[str, ...]:
    return tuple(from_column(name) for name in model.param_names(**blocks))


def _lack(error: Exception) -> str:
    text = re.sub(r"\s+", " ", str(error)).strip(" .")
    known = (name for pattern, name in _CONSTRUCTS.items() if re.search(pattern, text))
    if construct := next(known, None):
        return f"The stanli interpreter lacks {construct}, but Stan's own methods still run."
    gist = text.removeprefix("stanli compile: ").partition(" | in:")[0][:200]
    return f"The stanli interpreter cannot run this program ({gist}), but Stan's methods still run."
