"""One program and its data, for each engine."""

import json
import subprocess
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas

from vicompare.common.progress import Progress
from vicompare.engine.at_points import AtPoints
from vicompare.engine.second_opinion import engine_fault
from vicompare.program import Program
from vicompare.toolchain.base import environment_for
from vicompare.toolchain.embedded import Embedded
from vicompare.toolchain.interpreter import interpreted_executable
from vicompare.toolchain.programs import compile_program
from vicompare.toolchain.sources import read_program

SHORT_CHAIN = "method=sample num_warmup=50 num_samples=20"


@dataclass(frozen=True, kw_only=True)
class Case:
    program: Program
    data_file: Path
    kept: tuple[str, ...] | None = None

    @cached_property
    def interpreted(self):
        arguments = (self.program, self.data_file, Embedded(), 2, Progress())
        return interpreted_executable(*arguments, kept=self.kept)

    @cached_property
    def compiled(self):
        return compile_program(self.program, Embedded(), 2, Progress())

    def disagreement(self, compiled=None, seed=1):
        """With `compiled`, by default this program's. An opinion is not remembered."""
        for opinion in self.interpreted.parent.glob("opinion-*"):
            opinion.unlink()
        executables = (self.interpreted, compiled or self.compiled)
        at = [AtPoints(path, self.data_file, self.data_file.parent, seed) for path in executables]
        return engine_fault(*at, self.program, [self.kept])

    def call(self, executable, arguments=SHORT_CHAIN, **environment):
        """How the process ended, and its draws if it wrote any."""
        output = self.data_file.with_name("output.csv")
        output.unlink(missing_ok=True)
        shared = ["data", f"file={self.data_file}", "random", "seed=1", "output", "sig_figs=17"]
        result = subprocess.run(
            [executable, *arguments.split(), *shared],
            cwd=output.parent,
            env=environment_for(self.kept) | environment,
            capture_output=True,
            text=True,
        )
        return result, None if result.returncode else pandas.read_csv(output, comment="#")


def case(folder, model, data=None, kept=None, **options):
    """`model` is a path or the program's text."""
    folder.mkdir(exist_ok=True)
    if isinstance(model, str):
        (folder / "model.stan").write_text(model)
        model = folder / "model.stan"
    (folder / "data.json").write_text(json.dumps(data or {}))
    return Case(program=read_program(model, **options), data_file=folder / "data.json", kept=kept)
