"""The executable at given points: its log density, its gradient and its outputs.

These are CmdStan's `log_prob` and `generate_quantities`, and launcher/at_points.hpp is the other
side. Each call is one process, however many rows it is given. With `names` the rows are draws on
the program's own scale, in any order and among other columns. Without, they are unconstrained.
"""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from vicompare.common.names import base_of, from_column
from vicompare.common.processes import ended_by_signal
from vicompare.engine.executable import Executable, read_numbers, without_warmup, write_draws
from vicompare.fit import Array, FitCrashed, FitFailed, Problem
from vicompare.toolchain.base import telling_lines

_BLOCK_VALUES = 1_000_000  # 8 MB


@dataclass(frozen=True, kw_only=True)
class Densities:
    values: Array  # NaN where the program throws
    gradients: Array  # row, unconstrained coordinate
    failures: dict[int, str]  # the exception of each row that has one


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """They stay on disk until read. A row that throws is NaN from that block of the program on."""

    names: tuple[str, ...]
    failures: dict[int, str]
    file: Path
    columns: list[int]  # of the file
    shape: tuple[int, int]  # of the file

    def blocks(self) -> Iterator[Array]:
        rows, width = self.shape
        step = max(_BLOCK_VALUES // max(width, 1), 1)
        with self.file.open("rb") as file:
            for first in range(0, rows, step):
                count = min(step, rows - first)
                yield np.fromfile(file, count=count * width).reshape(count, width)[:, self.columns]

    def table(self, dtype: str = "f8") -> Array:
        table, filled = np.empty((self.shape[0], len(self.names)), dtype), 0
        for block in self.blocks():
            table[filled : filled + len(block)] = block
            filled += len(block)
        return table


class AtPoints:
    def __init__(
        self, executable: Path, data_file: Path, folder: Path, seed: int, threads: int = 1
    ) -> None:
        self.executable = Executable(executable, data_file, folder, seed, threads)

    @classmethod
    def of(cls, problem: Problem, seed: int) -> "AtPoints":
        return cls(problem.executable, problem.data_file, problem.folder, seed)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self._names[0]

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        return self._names[1]

    def log_density(
        self,
        rows: Array,
        names: Sequence[str] | None = None,
        *,
        jacobian: bool = True,
        constants: bool = False,
    ) -> Densities:
        """`constants` keeps those that `~` drops."""
        call = self._new_call()
        # Never `unconstrained_params`: CmdStan 2.37 shuffles the values of several points.
        given = f"constrained_params={self._write_draws(call, rows, names)}"
        options = "+constants" * constants + "+unconstrained" * (names is None)
        failures = _run(call, f"method=log_prob {given} jacobian={int(jacobian)}", (), options)
        table = read_numbers(call.output)
        table[list(failures)] = np.nan
        return Densities(values=table[:, 0], gradients=table[:, 1:], failures=failures)

    def outputs(
        self,
        rows: Array,
        names: Sequence[str] | None = None,
        *,
        variables: Sequence[str] | None = None,
    ) -> Outputs:
        """The elements of these variables, from any block, or of all."""
        call = self._new_call()
        method = f"method=generate_quantities fitted_params={self._write_draws(call, rows, names)}"
        if not rows.shape[1]:  # CmdStan reads no file without columns
            method = without_warmup(len(rows))
        failures = _run(call, method, variables, "+unconstrained" if names is None else "")
        written, file = _read_names(call.folder)[2], call.folder / "outputs.bin"
        if file.stat().st_size < 8 * len(rows) * len(written):
            raise FitCrashed(f"Stan could not write all of its output to {call.folder}.")
        columns = [i for i, n in enumerate(written) if variables is None or base_of(n) in variables]
        return Outputs(
            names=tuple(written[i] for i in columns),
            failures=failures,
            file=file,
            columns=columns,
            shape=(len(rows), len(written)),
        )

    def unconstrain(self, rows: Array, names: Sequence[str]) -> Array:
        """NaN in the rows that break a constraint."""
        file = self.outputs(rows, names, variables=()).file
        return np.fromfile(file.with_name("points.bin")).reshape(len(rows), -1)

    @cached_property
    def _names(self) -> list[tuple[str, ...]]:
        """With no points it stops, having read its data and written its names."""
        call = self._new_call()
        result = call.run("method=log_prob", (), environment={"VICOMPARE_AT": ""})
        if not (call.folder / "names.txt").exists():
            raise FitFailed(f"The program cannot be evaluated: {telling_lines(result.stderr, 1)}")
        return _read_names(call.folder)

    def _new_call(self) -> Executable:
        folder = tempfile.mkdtemp(prefix="at-", dir=self.executable.folder)
        return replace(self.executable, folder=Path(folder))

    def _write_draws(self, call: Executable, rows: Array, names: Sequence[str] | None) -> str:
        if names is None:
            header: Sequence[str] = [f"x{column}" for column in range(rows.shape[1])]
        else:
            header, position = self.parameter_names, {name: i for i, name in enumerate(names)}
            if missing := [name for name in header if name not in position]:
                raise FitFailed(f"The draws do not include the parameter {missing[0]}.")
            rows = rows[:, [position[name] for name in header]]
        write_draws(call.folder / "draws.csv", header, rows)
        return "draws.csv"


def _run(
    call: Executable, method: str, variables: Sequence[str] | None, options: str
) -> dict[int, str]:
    """The failures."""
    result = call.run(method, variables, environment={"VICOMPARE_AT": options})
    if result.returncode < 0:
        raise FitCrashed(ended_by_signal("Evaluating the program, Stan", result.returncode))
    if result.returncode:
        reason = telling_lines(result.stderr, 1) or f"status {result.returncode}"
        raise FitFailed(f"The program cannot be evaluated: {reason}")
    text = (call.folder / "failures.txt").read_text(errors="replace")
    lines = (line.partition(" ") for line in text.split("\n")[:-1])
    return {int(row): text.removeprefix("Exception: ").strip() for row, _, text in lines}


def _read_names(folder: Path) -> list[tuple[str, ...]]:
    lines = (folder / "names.txt").read_text().splitlines()
    return [tuple(map(from_column, line.split())) for line in lines]
