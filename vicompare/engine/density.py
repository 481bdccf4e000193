"""The program's log density in this process, through stanli, once that has passed its check."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vicompare.common.names import base_of, split_index
from vicompare.common.progress import Progress
from vicompare.engine.at_points import AtPoints
from vicompare.engine.second_opinion import SAMPLERS, Question, second_opinion
from vicompare.engine.stanli_model import StanliModel
from vicompare.fit import Array, BadInits, Fit, FitFailed, NoStart, Problem
from vicompare.toolchain.interpreter.models import model_text, translated
from vicompare.toolchain.interpreter.refusal import CannotInterpret, from_stanli

_ROWS_TRIED = 50


class Unavailable(FitFailed):
    """stanli cannot serve this program. Only what needs it is lost."""

    @classmethod
    def since(cls, reason: object) -> "Unavailable":
        named = str(reason).replace("The interpreter", "The stanli interpreter").rstrip(".")
        return cls(f"{named}, but Stan's own methods still run.")


class Density:
    """Everything is on the unconstrained scale, Jacobian included and constants dropped."""

    def __init__(self, problem: Problem, seed: int, allowed: Fit | None = None) -> None:
        """`allowed` has draws at which to check it, should the program reject random points."""
        self.problem, self.seed = problem, seed
        self.evaluations = {"density evaluations": 0, "gradient evaluations": 0}
        try:
            entry = translated(problem.program, problem.stanc, Progress())
            self._model = StanliModel(model_text(entry, "transformed"), problem.data_file, seed)
        except CannotInterpret as reason:
            raise Unavailable.since(reason) from None
        except (ImportError, RuntimeError, ValueError) as error:
            raise Unavailable.since(from_stanli(str(error))) from None
        self.size, self.parameter_names = len(self.coordinate_names()), self._model.parameter_names
        self._directions = problem.program.parameters_declared(r"\bunit_vector\b")
        self._executable = AtPoints.of(problem, seed)
        self._constant = self._check(entry, allowed)

    def _check(self, entry: Path, allowed: Fit | None) -> float:
        """The witness is the fits' executable: compiled, or interpreted and checked already."""
        program, inits = self.problem.program, self.problem.inits
        starts = [self.point_at(inits, np.random.default_rng(0))] if inits else []
        if allowed:
            starts += list(self.point_for(allowed.names, allowed.flat[:1]))
        question = Question(
            densities=SAMPLERS,
            variables=tuple(dict.fromkeys(map(base_of, self._model.names))),
            starts=tuple(start.tolist() for start in starts),
        )
        opinion = second_opinion(self._model, self._executable, program, question, entry)
        if opinion.differs:
            raise Unavailable.since(
                f"The interpreter and the executable disagree on {opinion.differs}"
            )
        if not opinion.compared:
            raise NoStart("So stanli could not be checked.")
        print("stanli agrees with the executable that Stan's methods run.")
        return opinion.constant

    def constant(self) -> float:
        """What `~` statements drop."""
        return self._constant

    def log_p(self, points: Array) -> Array:
        """At each row; minus infinity where the program rejects it."""
        self.evaluations["density evaluations"] += len(points)
        values = self._model.log_p(points)
        return np.where(np.isfinite(values), values, -np.inf)

    def gradients(self, points: Array) -> tuple[Array, Array] | None:
        """log p and its gradient at each row, or None unless all are finite."""
        self.evaluations["gradient evaluations"] += len(points)
        found = self._model.gradient(points)
        return found if found and all(np.isfinite(part).all() for part in found) else None

    def gradient_rows(self, points: Array) -> tuple[Array, Array]:
        """The same, with NaN in the rows that the program rejects."""
        self.evaluations["gradient evaluations"] += len(points)
        found = self._model.log_density(points)
        return found.values, found.gradients

    def coordinate_names(self) -> tuple[str, ...]:
        """Of the unconstrained values. A simplex, say, has fewer of them than elements."""
        return self._model.coordinate_names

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
        points = self._model.unconstrain(rows) if points is None else points
        if not np.isfinite(points).all():
            raise Unavailable("Some draws lie on or beyond the edge of a constraint.")
        return points

    def point_at(self, inits: Mapping[str, Any], rng: np.random.Generator) -> Array:
        """At these values, with random ones for the other parameters."""
        names = self.parameter_names
        values = self.constrain_parameters(rng.uniform(-2, 2, self.size))
        for variable, given in inits.items():
            places = [i for i, name in enumerate(names) if base_of(name) == variable]
            if not places:
                continue
            shape = split_index(names[places[-1]])[1]
            try:
                if np.shape(given) != shape:
                    raise ValueError
                values[places] = np.array(given, float).ravel(order="F")
            except (TypeError, ValueError):
                raise BadInits.sized(variable, shape) from None
        try:
            return np.asarray(self.point_for(names, values[None])[0])
        except Unavailable:
            raise BadInits.out_of_bounds() from None

    def _unconstrain_plain(self, rows: Array) -> Array | None:
        """All at once, if every parameter proves free or positive. stanli is slow at this."""
        if rows.shape[1] != self.size:
            return None
        tried = rows[:: len(rows) // _ROWS_TRIED]
        found, points = self._model.unconstrain(tried), rows.copy()
        bounded = (found != tried).any(axis=0)
        with np.errstate(all="ignore"):
            points[:, bounded] = np.log(rows[:, bounded])
            logged = np.allclose(found[:, bounded], np.log(tried[:, bounded]), 1e-14, 1e-15)
        return points if logged else None

    def constrain_parameters(self, point: Array) -> Array:
        return self._model.constrain_parameters(point)

    def constrain_points(self, points: Array) -> Array:
        """Parameters and transformed parameters, with NaN in the rows that the program rejects."""
        return self._model.constrain(points)[0]

    def constrain(self, points: Array) -> tuple[tuple[str, ...], Array]:
        """The kept variables, without the rows that the program rejects."""
        names, draws, _ = self.constrain_batches([points], len(points))
        return names, draws

    def constrain_batches(
        self, batches: Iterable[Array], count: int
    ) -> tuple[tuple[str, ...], Array, list[int]]:
        """The same for `count` points that are never all held at once, and the rejected rows."""
        every, variables = self._model.names, self.problem.kept
        wanted = [i for i, name in enumerate(every) if base_of(name) in variables]
        names, kept, filled = tuple(every[i] for i in wanted), np.empty((count, len(wanted))), 0
        rejected: list[int] = []
        for points in batches:
            draws, failed = self._constrain_allowed(points)
            first, allowed = filled + len(rejected), len(points) - len(failed)
            kept[filled : filled + allowed] = np.delete(draws[:, wanted], failed, axis=0)
            filled, rejected = filled + allowed, rejected + [first + row for row in failed]
        generated = sorted(set(variables) - set(map(base_of, names)) - set(self.problem.parameters))
        if not (generated and filled):
            return names, kept[:filled], rejected
        # A row that throws there is NaN, as under NUTS.
        more = self._executable.outputs(kept[:filled], names, variables=generated)
        return names + more.names, np.hstack([kept[:filled], more.table()]), rejected

    def _constrain_allowed(self, points: Array) -> tuple[Array, list[int]]:
        """Stan does not throw at an overflow or a NaN. It rejects one if the density is lost."""
        draws, failed = self._model.constrain(points)
        odd = np.flatnonzero(~np.isfinite(draws).all(axis=1))
        lost = odd[~np.isfinite(self._model.log_p(points[odd]))]
        return draws, sorted({*failed, *lost.tolist()})
