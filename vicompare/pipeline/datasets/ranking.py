"""Reducing each fit, as it arrives, to the ranks of the true values among its draws."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vicompare.common.errors import UserError, listed
from vicompare.common.names import base_of, by_variable
from vicompare.engine.at_points import AtPoints
from vicompare.execution.graph import Job, Order, Steps, Workplace, run_graph
from vicompare.execution.pool import Pool
from vicompare.execution.task import Call, load
from vicompare.fit import Array, Fit, Given, Problem
from vicompare.judging.assessment import Candidate
from vicompare.judging.calibration import Ranks, place_among
from vicompare.metrics.relabel import component_columns, relabel
from vicompare.metrics.summary import multiplicities
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.results.datasets import LOG_DENSITY
from vicompare.results.records import FitResult

_MOST_RANKED = 199
_THINNING = 4  # effective draws to each that is ranked, so that those are as good as independent


class Ranker:
    """An observer of the judge."""

    def __init__(self, inputs: Inputs, truth: Fit, seed: int) -> None:
        self._inputs, self._truth, self._seed = inputs, truth, seed
        self.lasting = True
        self.ranks: dict[str, Ranks] = {}
        self._unranked: dict[str, None] = {}  # declared variables, in order
        self.thinned: dict[str, Fit] = {}  # the true parameters, and then the ranked draws

    @property
    def note(self) -> str:
        names = listed(self._unranked)
        return (
            names and f"Calibration leaves out {names}, for lack of true values from the generator."
        )

    def __call__(self, record: FitResult, candidate: Candidate | None, log: str | None) -> None:
        if candidate is None or candidate.kind == "point" or record.repeat > 1:
            return
        fit, rng = candidate.fit, self._rng(record.method)
        truth = _named_as_in(fit, self._true_values())
        self._unranked |= {
            base_of(r.variable): None for r in record.variables if r.variable not in truth
        }
        column = {name: index for index, name in enumerate(fit.names)}
        names = tuple(row.variable for row in record.variables if row.variable in truth)
        rows = _as_if_independent(record, candidate, rng)
        draws, values = fit.flat[:, [column[n] for n in names]], np.array([truth[n] for n in names])
        self.ranks[record.method] = Ranks(
            names=names,
            ranks=place_among(draws[rows], values, rng, own=1),
            places=place_among(draws, values, rng, own=0),
            ranked=len(rows),
        )
        own = fit.only(self._inputs.declarations.parameters)
        if all(name in truth for name in own.names):
            with_truth = np.vstack([[truth[name] for name in own.names], own.flat[rows]])
            self.thinned[record.method] = replace(own, draws=with_truth[None])

    def find_log_densities(self, place: Workplace, pool: Pool) -> dict[str, Array]:
        def steps(needed: Sequence[Any]) -> Steps[dict[str, Array]]:
            work = f"{__name__}:{log_densities.__name__}"
            call = Call(method=work, options={}, draws=0, seed=self._seed)
            (done,) = yield [Order(call=call, timeout=None, given=Given(self.thinned))]
            self.lasting = done.outcome.lasting
            if done.outcome.failure:  # no rank, which is not the same as nothing to rank
                return {name: np.full(len(fit.flat), np.nan) for name, fit in self.thinned.items()}
            found: dict[str, Array] = load(done.file, "fit").state
            return found

        if not self.thinned:
            return {}
        uncached = replace(place, read_cache=False, cache_from=np.inf)
        return dict(run_graph({0: Job((), steps)}, {}, uncached, pool))[0]

    def rank_log_density(self, at_thinned: dict[str, Array]) -> None:
        """It depends on the data too, and so catches a method that returns the prior."""
        for method, values in at_thinned.items():
            draws, own = np.nan_to_num(values[1:, None], nan=-np.inf), self.ranks[method]
            rank = place_among(draws, values[:1], self._rng(f"{method}/"), own=1)
            self.ranks[method] = replace(
                own,
                names=(*own.names, LOG_DENSITY),
                ranks=np.append(own.ranks, rank),
                places=np.append(own.places, rank),
            )

    def _true_values(self) -> dict[str, float]:
        truth, spec = self._truth, self._inputs.experiment.settings.relabel
        given = set(map(base_of, truth.names))
        if spec and spec.by not in given:
            raise UserError(f"The generator gives no true {spec.by}, which `relabel` sorts by.")
        if spec:
            try:
                runs = component_columns(truth.names, spec.by, list(given & set(spec.companions)))
            except ValueError as error:
                raise UserError(f"The generator's output cannot be relabelled: {error}") from None
            truth = replace(truth, draws=relabel(truth.draws, runs))
        return dict(zip(truth.names, truth.flat[0].tolist(), strict=True))

    def _rng(self, name: str) -> np.random.Generator:
        return np.random.default_rng([self._seed, zlib.crc32(name.encode())])


def _named_as_in(fit: Fit, truth: dict[str, float]) -> dict[str, float]:
    """The shapes must agree, except that a lone value may be a scalar on one side only."""
    given, found = by_variable(truth), {}
    for variable, names in by_variable(fit.names).items():
        own = given.get(variable, [])
        if len(own) == len(names) == 1:
            found[names[0]] = truth[own[0]]
        elif own and set(own) != set(names):
            raise UserError(
                f"The generator's {variable} ends at {own[-1]}, and the model's at {names[-1]}. "
                "Declare it with the same shape in both."
            )
    return truth | found


def _as_if_independent(record: FitResult, candidate: Candidate, rng: np.random.Generator) -> Any:
    """Rows far enough apart in a chain, or few enough to be distinct."""
    fit, total = candidate.fit, len(candidate.fit.flat)
    if candidate.kind == "chains":
        count = int(np.clip((record.min_ess or 0) / _THINNING, 1, min(_MOST_RANKED, total)))
        return np.linspace(total - 1, 0, count, endpoint=False).astype(int)
    worth = min(total / multiplicities(fit.flat).mean(), fit.effective_draws or total)
    count = total if worth == total else max(int(worth / _THINNING), 1)
    return rng.permutation(total)[: min(count, _MOST_RANKED)]


def log_densities(problem: Problem, options: dict[str, Any], seed: int) -> Fit:
    """In a process of its own. The state is the result."""
    fits = problem.given.fits
    names, rows = next(iter(fits.values())).names, [fit.flat for fit in fits.values()]
    values = AtPoints.of(problem, seed).log_density(np.vstack(rows), names).values
    parts = np.split(values, np.cumsum([len(part) for part in rows])[:-1])
    return Fit((), np.empty((0, 0, 0)), 0, state=dict(zip(fits, parts, strict=True)))
