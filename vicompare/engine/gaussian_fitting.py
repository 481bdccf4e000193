"""How a Gaussian that was fitted in this process becomes a Fit."""

import time

import numpy as np

from vicompare.engine.density import Density
from vicompare.fit import Fit, FitFailed, Trace, Weights
from vicompare.numerics.gaussian import Gaussian, stratified_normals


class GaussianFitting:
    """The steps around a method that fits a Gaussian in this process: time it, and draw."""

    def __init__(self, density: Density) -> None:
        self.density = density
        self.rng = np.random.default_rng(density.seed)
        self.warnings: list[str] = []
        self._started = time.process_time()

    def finish(self, q: Gaussian, trace: Trace | None = None, **counts: int) -> Fit:
        density, wanted = self.density, self.density.problem.draws
        counts |= {name: count for name, count in density.evaluations.items() if count}
        normals = stratified_normals(wanted, density.size, self.rng)
        points, fitted = q.place(normals), time.process_time()
        names, draws = density.constrain(points)
        if len(draws) < wanted / 2:
            raise FitFailed("The program rejects most draws from the fitted Gaussian.")
        if len(draws) < wanted:
            self.warnings.append(f"The program rejected {wanted - len(draws):,} of the draws.")

        def weigh() -> Weights:
            independent = self.rng.standard_normal(normals.shape)
            started = time.process_time()
            own = q.log_ratios(density, normals)
            seconds = time.process_time() - started
            own = own if len(own) == len(draws) else own[np.isfinite(own)]
            return Weights(
                q.log_ratios(density, independent),
                density.constant(),
                own=own if len(own) == len(draws) else None,
                own_seconds=seconds,
            )

        return Fit(
            names,
            draws[None],
            fitted - self._started,
            output_seconds=time.process_time() - fitted,
            trace=trace,
            warnings=tuple(self.warnings),
            counts=counts,
            weigh=weigh,
        )
