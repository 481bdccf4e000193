"""Chains that are run leg by leg, each from where the last one stopped, and tuned in between."""

import math
from collections.abc import Generator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from vicompare.engine.chains import BRIEF_WARMUP, ChainStart, Leg, Track, is_dense
from vicompare.execution.graph import Done, Order
from vicompare.fit import Array, Fit, Given
from vicompare.numerics.metric import change_between, distance_to_bulk, fitted_metric
from vicompare.pipeline.chains.ledger import Ledger
from vicompare.pipeline.fits.outcomes import Finished, joined_chains

Steps = Generator[list[Order], list[Done], Any]

PILOT_DRAWS = 50  # per chain
_PILOT_DEPTH = 7  # its metric is a guess, and a bad one would cost 1,000 gradients a draw
_ADRIFT = 3  # sds from the bulk, after the pilot
_WORTH_RETUNING = 1.6  # a change in the metric's scale
_MANY_STEPS = 40  # leapfrogs to a draw
_CANDIDATES = 3
_MOST_ROWS = 4000
_SOUND_WEIGHTS = 100  # effective draws
_IDS_PER_LEG = 1000


def best_first(fits: Mapping[str, Finished]) -> list[str]:
    """By ELBO. A fit that importance weights have corrected has none, and is ahead of them all."""

    def score(name: str) -> float:
        weights = fits[name].outcome.weights
        if weights and weights.log_ratios is not None and weights.offset is not None:
            elbo = float(weights.log_ratios.mean()) + weights.offset
            return elbo if math.isfinite(elbo) else -math.inf
        fit = fits[name].load()
        sound = not fit.warnings and (fit.effective_draws or 0) >= _SOUND_WEIGHTS
        return math.inf if sound else -math.inf

    return sorted(
        (name for name in fits if not fits[name].outcome.failure), key=score, reverse=True
    )


def some_draws(fit: Fit, parameters: tuple[str, ...], count: int) -> Fit:
    own = fit.only(parameters)
    rows = np.unique(np.linspace(0, len(own.flat) - 1, count).astype(int))
    return replace(own, draws=own.flat[None, rows])


class Chains:
    def __init__(self, ledger: Ledger, parameters: tuple[str, ...], label: str = "") -> None:
        self.ledger, self._parameters, self._label = ledger, parameters, label
        options = ledger.order.call.options
        self.count: int = options["chains"]
        self.start: ChainStart | None = None
        self.source: str | None = None  # the fit that they began in
        self.fault = ""  # why there is none
        self.adapt_delta: float = options.get("adapt_delta", 0.8)
        self.first_id = _IDS_PER_LEG
        self.last_change = 1.0  # in the metric's scale, at the last retuning
        self._step_size: float | None = None  # None until it is tuned to the present metric
        self._tracks: list[Track] = []
        self._leapfrogs = 0.0

    def begin(self, fits: Mapping[str, Finished]) -> Steps:
        """Start in the best of the fits, and run a pilot. Its draws, or None and a `fault`."""
        if not (names := best_first(fits)[:_CANDIDATES]):
            faults = ("no approximation was run.", f"{next(iter(fits), '')} failed.")
            self.fault = faults[len(fits)] if len(fits) < len(faults) else "no fit succeeded."
            return None
        given = {n: some_draws(fits[n].load(), self._parameters, _MOST_ROWS) for n in names}
        if not (prepared := (yield from self.ledger.run("start", Given(given), 1, {}, "prepare"))):
            self.fault = self.ledger.last.failure
            return None
        source, self.start = prepared[0].state
        depth = min(_PILOT_DEPTH, self.ledger.order.call.options.get("max_treedepth", math.inf))
        pilot = yield from self.leg("pilot", PILOT_DRAWS, traced=True, max_treedepth=depth)
        if pilot and self.retune(always=True) is not None and not self._is_adrift():
            self.source = source
            return pilot
        self.fault = f"chains from {source} did not reach the bulk of the posterior."
        self.start, self._step_size, self._tracks = None, None, []
        return None

    def leg(self, title: str, draws: int, *, traced: bool = False, **options: Any) -> Steps:
        """So many more draws of each chain, or None if that failed."""
        options |= {"iter_sampling": draws, "draws": None, "thin": None}
        options["adapt_delta"] = self.adapt_delta
        if self.start:
            options |= dict.fromkeys(("adapt_init_phase", "adapt_metric_window", "adapt_step_size"))
            options |= {"iter_warmup": BRIEF_WARMUP, "adapt_engaged": None, "step_size": None}
        if self._step_size:
            options |= {"iter_warmup": 0, "adapt_engaged": False, "adapt_delta": None}
            options["step_size"] = self._step_size
        leg = Leg(start=self.start, first_id=self.first_id + 1, traced=traced)
        self.first_id += _IDS_PER_LEG
        parts = yield from self.ledger.run(
            self._label + title, Given(state=leg), self.count, options
        )
        if not parts:
            return None
        fit = joined_chains(parts)
        self._tracks = [part.state for part in parts] + (self._tracks if traced else [])
        self._leapfrogs = float(fit.columns["n_leapfrog__"].mean())
        self._move_to_end_of(fit)
        return replace(fit, state=None)

    def retune(self, *, always: bool = False) -> float | None:
        """Fit the metric to the traced legs. The factor by which it differs, if there is one."""
        assert self.start is not None
        points, gradients = self.traced()
        dense = is_dense(self.ledger.order.call.options.get("metric"))
        with self.ledger.charging():
            if (metric := fitted_metric(points, gradients, dense)) is None:
                return None
            old = self.start.inv_metric
            # With too few draws for a new dense one, the old stays unless it has served badly.
            too_few = old.ndim > metric.ndim and len(points) < 2 * len(metric)
            if too_few and self._leapfrogs < _MANY_STEPS:
                return 1.0
            change = self.last_change = change_between(old, metric)
        if change > _WORTH_RETUNING or (always and change > math.sqrt(_WORTH_RETUNING)):
            self.start, self._step_size = replace(self.start, inv_metric=metric), None
        return change

    def step_more_carefully(self) -> None:
        self.adapt_delta, self._step_size = max(self.adapt_delta, 0.95), None

    def forget_step_size(self) -> None:
        self._step_size = None

    def forget_older_legs(self) -> None:
        self._tracks = self._tracks[: self.count]

    def traced(self, first: int = 0) -> tuple[Array, Array]:
        """The unconstrained points and their gradients, from each leg's `first` draw."""
        tracks = [(t.points, t.gradients) for t in self._tracks if t.points is not None]
        points, gradients = (
            np.concatenate([rows[first:] for rows in part]) for part in zip(*tracks, strict=True)
        )
        return points, gradients

    def _is_adrift(self) -> bool:
        assert self.start is not None
        _, gradients = self.traced(PILOT_DRAWS // 2)
        return not distance_to_bulk(gradients, self.start.inv_metric) < _ADRIFT

    def _move_to_end_of(self, fit: Fit) -> None:
        own = fit.only(self._parameters)
        if self.start:
            metric = self.start.inv_metric
        else:
            metric = np.mean(
                [t.inv_metric for t in self._tracks if t.inv_metric is not None], axis=0
            )
        self.start = ChainStart(names=own.names, points=own.draws[:, -1].copy(), inv_metric=metric)
        # A brief warm-up leaves each step size rough. Rejections grow about as its square.
        steps, accepted = (
            fit.columns["stepsize__"][:, -1],
            fit.columns["accept_stat__"].mean(axis=1),
        )
        factors = np.sqrt((1 - self.adapt_delta) * 0.75 / np.maximum(1 - accepted, 1e-3))
        self._step_size = float(np.median(steps * np.clip(factors, 0.5, 1.3)))
