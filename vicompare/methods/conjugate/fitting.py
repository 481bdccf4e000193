"""The steps around `cavi` and `svi`: check that the program is the model, then time and draw."""

import json
import time
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from vicompare.config.method_options import ResamplingOptions
from vicompare.engine.density import Density, Unavailable
from vicompare.fit import Array, Fit, FitFailed, Line, Problem, Trace, Weights
from vicompare.methods.conjugate.family import Family

# stanli unrolls a program's loops, which takes a gigabyte by 50,000 observations.
_OBSERVATIONS_CHECKED = 2000
_WEIGHING_BUDGET = 1e8  # observations times draws


class ConjugateOptions(ResamplingOptions):
    GENERAL = False

    family: Literal["gaussian_mixture", "normal_gamma"]
    inits: dict[str, Any] | None = None  # a mixture's `mu`; the other model has one optimum

    def takes_inits(self, inits: Any) -> bool:
        return isinstance(inits, dict) and "mu" in inits and self.family == "gaussian_mixture"

    def voided(self) -> dict[str, str]:
        return {} if self.takes_inits(self.inits) else {"inits": "except for a mixture's `mu`"}


class ConjugateFitting:
    def __init__(self, problem: Problem, options: ConjugateOptions, seed: int) -> None:
        from vicompare.methods.conjugate.gaussian_mixture import GaussianMixture
        from vicompare.methods.conjugate.normal_gamma import NormalGamma

        self.problem, self.seed, self.rng = problem, seed, np.random.default_rng(seed)
        data = json.loads(problem.data_file.read_text())
        dirichlet = "theta" in problem.parameters
        self.family: Family = (
            NormalGamma(data)
            if options.family == "normal_gamma"
            else GaussianMixture(data, dirichlet, ordered=False)
        )
        if isinstance(self.family, GaussianMixture) and "mu" in (options.inits or {}):
            self.family.start_at((options.inits or {})["mu"])
        y = self.family.y[:_OBSERVATIONS_CHECKED]
        small = problem
        if len(y) < len(self.family.y):
            small = replace(problem, data_file=problem.folder / "first_observations.json")
            small.data_file.write_text(json.dumps(data | {"N": len(y), "y": y.tolist()}))
        density = Density(small, seed)
        self._refusal = f"This program is not the {options.family} model"
        if sorted(density.parameter_names) != sorted(self.family.names):
            raise FitFailed(
                f"{self._refusal}, whose parameters are {', '.join(self.family.names)}."
            )
        if isinstance(self.family, GaussianMixture):
            self.family.ordered = _needs_order(density, self.family)
        self._offset = self._gap_to_program(density, y)
        self._started = time.process_time()

    def finish(self, state: Array, trace: Line, warnings: list[str], iterations: int) -> Fit:
        family, problem = self.family, self.problem
        state = family.arranged(state)
        names, own = family.names, family.draw(state, problem.draws, self.rng)
        draws, fitted = own, time.process_time()
        if set(problem.kept) - set(problem.parameters):
            density = Density(problem, self.seed)
            names, draws = density.constrain(density.unconstrain(names, own))
        tables = family.tables(state)

        def weigh() -> Weights:
            used = own[: max(100, int(_WEIGHING_BUDGET / len(family.y)))]
            started = time.process_time()
            log_p = np.array([family.log_joint(draw, family.y) for draw in used])
            ratios = log_p - family.log_q(state, used)
            note = "No ELBO: the program's constants are unknown." if self._offset is None else ""
            return Weights(
                ratios,
                self._offset,
                note=note,
                own=ratios if len(ratios) == len(draws) else None,
                own_seconds=time.process_time() - started,
            )

        return Fit(
            names,
            draws[None],
            fitted - self._started,
            output_seconds=time.process_time() - fitted,
            trace=Trace("ELBO of the full model", [trace]),
            warnings=tuple(warnings),
            counts={"iterations": iterations},
            tables=tables,
            weigh=weigh,
        )

    def _gap_to_program(self, density: Density, y: Array) -> float | None:
        """The program's log density less the family's, or a refusal if that is not constant."""
        family, rng = self.family, np.random.default_rng(0)
        state = family.start(rng)
        near = density.unconstrain(family.names, family.draw(family.arranged(state), 4, rng))
        points = np.concatenate([near, near + rng.normal(0, 0.5, near.shape)])
        order = [density.parameter_names.index(name) for name in family.names]

        def constrained(point: Array) -> Array:
            return density.constrain_parameters(point)[order]

        gaps, log_p = [], density.log_p(points)
        for point, value in zip(points, log_p, strict=True):
            steps = 1e-5 * np.maximum(1, 1e-3 * np.abs(point))
            changes = [constrained(point + s) - constrained(point - s) for s in np.diag(steps)]
            jacobian = np.array([family.free_coordinates(change) for change in changes])
            if jacobian.shape[0] != jacobian.shape[1]:
                raise FitFailed(f"{self._refusal}: its parameters have other constraints.")
            log_jacobian = np.linalg.slogdet(jacobian / (2 * steps[:, None]))[1]
            gaps.append(value - log_jacobian - family.log_joint(constrained(point), y))
        if not np.ptp(gaps) < 1e-4 + 1e-10 * np.abs(log_p).max():
            raise FitFailed(
                f"{self._refusal}: their log densities differ by more than a constant. "
                "`vicompare init` has an example of each model."
            )
        offset = gaps[0] + density.constant()
        if abs(offset) < 1e-4:
            return 0.0
        # A constant per observation cannot be carried over from part of the data.
        return float(offset) if len(y) == len(family.y) else None


def _needs_order(density: Density, family: Family) -> bool:
    count = sum(name.startswith("mu") for name in family.names)
    weights = np.full(len(family.names) - count, 1 / count)
    descending = np.concatenate([weights, np.arange(count, 0, -1)])
    try:
        density.unconstrain(family.names, descending[None])
    except Unavailable:
        return True
    return False
