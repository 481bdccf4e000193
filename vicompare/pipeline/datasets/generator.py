"""A Stan program that draws parameters and data, run once for each data set."""

import json
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np

from vicompare.common.errors import UserError, listed
from vicompare.data.loaded import LoadedData
from vicompare.engine.executable import (
    Executable,
    one_draw_after,
    read_names,
    read_numbers,
    stan_values,
)
from vicompare.execution.pool import Pool
from vicompare.fit import Fit
from vicompare.pipeline.executable import build
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.toolchain.base import telling_lines
from vicompare.toolchain.sources import read_program
from vicompare.toolchain.stanc import declarations_of

_WARMUP = 1000  # a generator with parameters has its prior sampled by a new chain each time


class Generator:
    def __init__(self, model: Inputs, path: Path, base: LoadedData, pool: Pool) -> None:
        experiment, settings = model.experiment, model.experiment.settings
        self._model, self._pool = model, pool
        self.program = read_program(path, settings.stanc_options, base=experiment.path.parent)
        declarations = declarations_of(self.program, model.toolchain, pool.progress)
        self._outputs = outputs = declarations.variables
        if not set(outputs) & set(model.declarations.data):
            fault = "none of the model's data"
        elif not set(outputs) & set(model.wanted):
            fault = f"no true value for {listed(model.wanted, 3)}"
        else:
            fault = ""
        if fault:
            raise experiment.error(
                "datasets",
                f"{path} gives {fault}. Declare them in its `generated quantities`, under the "
                "model's names.",
            )
        self.caveats = []
        if missing := [name for name in model.declarations.parameters if name not in outputs]:
            self.caveats.append(
                f"{path} gives no true {listed(missing, 3)}, so the log density is not ranked, "
                "and a method that ignored the data could pass."
            )
            pool.progress.warn(self.caveats[0])
        own = replace(model, program=self.program, declarations=declarations)
        self._inputs = own.with_data(base, str(path))
        self._executable = build(self._inputs, pool, outputs).executable

    def draw(self, seed: int, source: str) -> tuple[LoadedData, Fit]:
        """The outputs that the model takes as data, and the true values."""
        names, row = self._pool.submit(self._run, seed).result()
        drawn, declarations = Fit(names, row[None, None], 0), self._model.declarations
        data = drawn.only(declarations.data)
        if not data.names:
            raise UserError(f"{source}: all of the generator's data is empty. Check its sizes.")
        if not (finite := np.isfinite(data.flat[0])).all():
            name = data.names[int(finite.argmin())]
            raise UserError(f"{source}: the generator's {name} is not finite. Narrow its priors.")
        values = json.loads(stan_values(data.names, data.flat[0]))
        loaded = LoadedData(values=values, origins=dict.fromkeys(values, source))
        return loaded, drawn.only(self._model.kept)

    def _run(self, seed: int) -> tuple[tuple[str, ...], np.ndarray]:
        method = one_draw_after(_WARMUP if self._inputs.declarations.parameters else 0)
        with self._pool.scratch() as folder:
            (data := folder / "data.json").write_bytes(self._inputs.data)
            executable = Executable(self._executable, data, folder, seed)
            timeout = self._inputs.experiment.settings.timeout
            try:
                result = executable.run(method, self._outputs, timeout=timeout)
            except subprocess.TimeoutExpired:
                raise UserError(f"{self.program.path} timed out. Raise `timeout`.") from None
            self._pool.check_running()
            # Stan writes a row, half made, even after an exception in generated quantities.
            threw = "Exception" in result.stdout and not self._inputs.declarations.parameters
            if result.returncode or threw:
                said = telling_lines(result.stderr, 2) or result.stdout.partition("Exception: ")[2]
                said = self.program.with_user_paths(said.strip().partition("\n")[0])
                raise UserError(f"{self.program.path} failed: {said}")
            return tuple(read_names(executable.output)), read_numbers(executable.output)[0]
