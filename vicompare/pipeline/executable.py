"""The executable that the fits run: compiled, or interpreted where that is asked for and sound."""

import time
from dataclasses import dataclass
from pathlib import Path

from vicompare.execution.pool import Pool
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.toolchain.programs import cached_executable, compile_program

_SLOW_COMPILE = 8  # seconds


@dataclass(frozen=True, kw_only=True)
class Built:
    executable: Path
    interpreted: bool = False
    note: str = ""  # why it is not the engine that was asked for

    @property
    def engine(self) -> str:
        return "interpreted" if self.interpreted else "compiled"

    @property
    def identity(self) -> str:
        """For cache keys. That of a compiled one follows from the program and toolchain."""
        return self.executable.parent.name if self.interpreted else ""


def build(inputs: Inputs, pool: Pool, outputs: tuple[str, ...] | None = None) -> Built:
    """`outputs` are the variables that will be asked of it, by default the experiment's."""
    reason = ""
    if inputs.experiment.settings.engine == "interpreted":
        kept = inputs.kept + inputs.predicted if outputs is None else outputs
        found = pool.submit(_interpret, inputs, pool, kept).result()
        if isinstance(found, Path):
            return Built(executable=found, interpreted=True)
        reason = f"{found} The program is compiled instead."
        pool.progress.say(reason)
    executable, seconds = pool.submit(_compile, inputs, pool).result()
    if seconds > _SLOW_COMPILE and not reason:
        pool.say_once("While you edit the program, `--engine interpreted` skips compiling it.")
    return Built(executable=executable, note=reason)


def _compile(inputs: Inputs, pool: Pool) -> tuple[Path, float]:
    started = time.monotonic()
    executable = compile_program(inputs.program, inputs.toolchain, pool.jobs, pool.progress)
    return executable, time.monotonic() - started


def _interpret(inputs: Inputs, pool: Pool, kept: tuple[str, ...]) -> Path | str:
    """The executable, or why there is none."""
    from vicompare.toolchain import interpreter

    program, toolchain = inputs.program, inputs.toolchain
    with pool.scratch() as folder:
        (data := folder / "data.json").write_bytes(inputs.data)
        try:
            ours = interpreter.interpreted_executable(
                program, data, toolchain, pool.jobs, pool.progress, kept=kept
            )
        except interpreter.CannotInterpret as reason:
            return str(reason)
        theirs = cached_executable(program, toolchain)
        if theirs and inputs.declarations.parameters:
            seed = inputs.experiment.settings.seed
            return interpreter.disagreement(ours, theirs, data, folder, seed, kept=kept) or ours
    return ours
