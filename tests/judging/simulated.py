"""Judging simulated draws as a run would, without Stan."""

import numpy as np

from vicompare.config.schema import Thresholds
from vicompare.fit import Fit
from vicompare.judging.assessment import Assessor, Candidate
from vicompare.judging.description import Describer
from vicompare.results.records import FitResult


def fit_of(draws, chains=1, **more):
    """`draws` has each variable's, by name."""
    table = np.stack(list(draws.values()), axis=-1)
    return Fit(tuple(draws), table.reshape(chains, -1, len(draws)), 1, **more)


class Against:
    """A reference of four chains."""

    def __init__(self, draws, **facts):
        describer = Describer(variables=list(draws), parameters=list(draws))
        self._assessor = Assessor(describer, Thresholds())
        chains = Candidate(FitResult("mcmc", 1, 1, "ok", **facts), fit_of(draws, 4), "chains")
        self.reference = self._assessor.assess_reference(chains)

    def judge(self, fit, **more):
        return self._assessor.assess(
            Candidate(FitResult("fit", 1, 1, "ok"), fit, "independent", **more)
        )
