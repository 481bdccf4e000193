"""The executable that the fits run: compiled, or interpreted where that is asked for and sound."""

import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from vicompare.engine.at_points import AtPoints
from vicompare.engine.second_opinion import BadData, engine_fault
from vicompare.execution.pool import Pool
from vicompare.fit import FitFailed
from vicompare.pipeline.inputs.reading import Inputs
from vicompare.toolchain.programs import cached_executable, compile_program

_SLOW_COMPILE = 8  # seconds
_COMPILED, _UNOPTIMISED = "the compiled program", "a run without its optimising passes"


@dataclass(frozen=True, kw_only=True)
class Built:
    executable: Path
    interpreted: bool = False
    note: str = ""  # what the interpreter was checked against, or why it is not the engine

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
        # Fits write fewer blocks than predictions do, and stanli builds a model for each.
        wanted = [inputs.kept, inputs.kept + inputs.predicted] if outputs is None else [outputs]
        found = pool.submit(_interpret, inputs, pool, list(dict.fromkeys(wanted))).result()
        if isinstance(found, Built):
            return found
        reason = f"{found} The program is compiled instead."
        pool.say_once(reason)
    executable, seconds = pool.submit(_compile, inputs, pool).result()
    if seconds > _SLOW_COMPILE and not reason:
        pool.say_once("While you edit the program, `--engine interpreted` skips compiling it.")
    return Built(executable=executable, note=reason)


def _compile(inputs: Inputs, pool: Pool) -> tuple[Path, float]:
    started = time.monotonic()
    executable = compile_program(inputs.program, inputs.toolchain, pool.jobs, pool.progress)
    return executable, time.monotonic() - started


def _interpret(inputs: Inputs, pool: Pool, wanted: list[tuple[str, ...]]) -> Built | str:
    """The executable once it has passed its check, or why there is none."""
    from vicompare.toolchain.interpreter import CannotInterpret, interpreted_executable

    program, toolchain, seed = inputs.program, inputs.toolchain, inputs.experiment.settings.seed
    with pool.scratch() as folder:
        (data := folder / "data.json").write_bytes(inputs.data)
        arguments = program, data, toolchain, pool.jobs, pool.progress
        interpreted = partial(interpreted_executable, *arguments, kept=wanted[-1])
        compiled = cached_executable(program, toolchain)
        witnesses = {_COMPILED: compiled} if compiled else {}
        try:
            engine = AtPoints(interpreted(optimised=True), data, folder, seed)
            if not compiled or program.draws_outputs:  # only stanli has stanli's random numbers
                witnesses[_UNOPTIMISED] = interpreted(optimised=False)
            for name, path in witnesses.items():
                witness, same = AtPoints(path, data, folder, seed), name == _UNOPTIMISED
                if fault := engine_fault(engine, witness, program, wanted, same_stream=same):
                    return f"The interpreter was checked against {name}, and {fault}."
        except CannotInterpret as reason:
            return str(reason)
        except BadData:
            pass  # the probe will say what is wrong with it
        except FitFailed as failure:
            return f"The interpreter could not be checked. {failure}"
    note = f"The interpreter was checked against {next(iter(witnesses))}."
    return Built(executable=engine.executable.path, interpreted=True, note=note)
