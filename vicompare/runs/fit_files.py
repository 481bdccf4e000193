"""Each fit's own files, written as soon as it is judged so that its draws can be dropped."""

import json
from pathlib import Path

import numpy as np

from vicompare.judging.assessment import Candidate
from vicompare.pipeline.chains.starts import ChainStart
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.results import files
from vicompare.results.netcdf import Observations, write_draws
from vicompare.results.records import FitResult

_NO_CONSOLE = "This method runs no Stan executable, so it has no console output.\n"


class FitWriter:
    def __init__(self, staged: Path, inputs: Inputs) -> None:
        self._staged, self._inputs = staged, inputs

    def __call__(self, record: FitResult, candidate: Candidate | None, log: str | None) -> None:
        name = record.method
        if log is not None:
            files.write_texts(
                self._staged, {files.log_file(name, record.repeat): log or _NO_CONSOLE}
            )
        if candidate is None or record.repeat > 1:
            return
        fit, approximate = candidate.fit, candidate.kind != "chains"
        path = self._place(files.draws_file(name))
        write_draws(path, fit, approximate, self._observations(candidate), self._inputs.labels)
        for title, table in fit.tables.items():
            files.write_observation_table(self._place(f"tables/{name}.{title}.csv"), table)
        if isinstance(start := fit.state, ChainStart):
            chains = range(len(start.points))
            texts = {files.inits_file(name, chain + 1): start.inits_text(chain) for chain in chains}
            files.write_texts(self._staged, texts | {files.metric_file(name): start.metric_text()})

    def _observations(self, candidate: Candidate) -> Observations | None:
        spec, found = self._inputs.experiment.settings.predictive, candidate.predictions
        if spec is None or found is None:
            return None
        observed = json.loads(self._inputs.data).get(spec.observed) if spec.observed else None
        values = None if observed is None else np.array(observed)
        if values is not None and values.dtype.kind != "i":  # NaN and infinities are in quotes
            values = values.astype(float)
        return Observations(
            name=spec.name, observed=values, log_lik=found.log_lik, replicates=found.replicates
        )

    def _place(self, name: str) -> Path:
        (self._staged / name).parent.mkdir(exist_ok=True)
        return self._staged / name
