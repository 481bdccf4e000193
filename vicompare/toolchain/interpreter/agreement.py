"""An interpreted executable against the compiled one, at the points that Stan draws from a seed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from vicompare.common.names import base_of, from_column
from vicompare.common.processes import run_process
from vicompare.fit import Array
from vicompare.toolchain.base import environment_for, telling_lines

_TOLERANCE = 1e-8  # relative. The engines add the same terms in another order.
_RADII = (2, 0.5, 0.1, 0)  # of the starting points; the last only if no other will start

# Steps too small to move, so every row is of the starting point. NUTS's diagnostics hold the
# gradient, and its draws tell a random generated quantity from one that can be compared.
_NUTS = (
    "method=sample num_samples=16 num_warmup=0 adapt engaged=0 "
    "algorithm=hmc stepsize=1e-300 engine=nuts max_depth=1"
)
_ADVI = "method=variational iter=1 eta=1e-300 adapt engaged=0 output_samples=3"
_OPTIMIZE = "method=optimize jacobian=0 iter=1 save_iterations=1"


class _Differ(Exception):
    pass


@dataclass(frozen=True, kw_only=True)
class _Table:
    names: list[str]
    rows: Array

    def column(self, name: str) -> Array:
        return self.rows[:, self.names.index(name)]


@dataclass(frozen=True, kw_only=True)
class _Pair:
    executables: tuple[Path, Path]  # interpreted, compiled
    arguments: list[str]
    folder: Path

    def run(self, method: str, radius: float, kept: Sequence[str] | None) -> list[list[_Table]]:
        """The draws of each and then the diagnostics of each, or nothing if neither got so far."""
        files = [self.folder / "engines.csv", self.folder / "engines-diagnostic.csv"]
        output = ["output", f"file={files[0]}", "sig_figs=18", "refresh=0"]
        if method == _NUTS:
            output.append(f"diagnostic_file={files[1]}")
        tables, errors = [], []
        for executable in self.executables:
            command = [str(executable), *method.split(), f"init={radius}", *self.arguments, *output]
            result = run_process(command, cwd=self.folder, env=environment_for(kept))
            tables.append([_take_table(file) for file in files])
            errors.append(telling_lines(result.stderr, 1) or f"status {result.returncode}")
        ours, theirs = (len(draws.rows) for draws, _ in tables)
        if bool(ours) != bool(theirs):
            which, error = ("interpreter", errors[0]) if theirs else ("compiled one", errors[1])
            raise _Differ(f"whether it runs: only the {which} stops ({error})")
        return [list(both) for both in zip(*tables, strict=True)] if ours else []


def disagreement(
    interpreted: Path,
    compiled: Path,
    data_file: Path,
    folder: Path,
    seed: int,
    *,
    kept: Sequence[str] | None = None,
) -> str:
    """A sentence on what differs, or "" if they were compared and agree."""
    pair = _Pair(
        executables=(interpreted.absolute(), compiled.absolute()),
        arguments=["data", f"file={data_file.absolute()}", "random", f"seed={seed}"],
        folder=folder.absolute(),
    )
    started: list[float] = []
    try:
        for radius in _RADII:
            if (radius or not started) and (tables := pair.run(_NUTS, radius, kept)):
                _compare_chains(tables[0], tables[1], kept)
                started.append(radius)
        if not started:
            return "No point was found at which to check the interpreter against compiled code."
        if not _solves_odes(interpreted) and (tables := pair.run(_ADVI, started[-1], ())):
            _compare("the log density with its constants", *_columns(tables[0], "log_p__"))
        if tables := pair.run(_OPTIMIZE, started[-1], ()):
            ours, theirs = _columns(tables[0], "lp__")
            _compare("the log density without the Jacobian", ours[:1], theirs[:1])
    except _Differ as what:
        return f"The interpreter and the compiled program disagree on {what}."
    return ""


def _solves_odes(interpreted: Path) -> bool:
    """With its constants, compiled code tracks no gradient, and its solver then takes other steps.

    stanli always tracks one, so there the two agree only to the solver's tolerance.
    """
    model = interpreted.with_name("parameters.mir").read_text(encoding="utf-8")
    return bool(re.search(r"\(StanLib (ode_|integrate_ode|dae)", model))


def _compare_chains(
    draws: list[_Table], diagnostics: list[_Table], kept: Sequence[str] | None
) -> None:
    ours, theirs = (
        [n for n in table.names if kept is None or base_of(from_column(n)) in kept]
        for table in draws
    )
    if ours != theirs or diagnostics[0].names != diagnostics[1].names:
        raise _Differ("the names of the variables")
    _compare("the log density", *(column[:1] for column in _columns(draws, "lp__")))
    size = sum(not name.endswith("__") for name in diagnostics[0].names) // 3
    _compare("the gradient", *(table.rows[0, -size:] for table in diagnostics))
    names = [name for name in ours if not name.endswith("__")]
    values = []
    for table in draws:
        position = {name: index for index, name in enumerate(table.names)}
        values.append(table.rows[:, [position[name] for name in names]])
    fixed = [np.isclose(rows, rows[0], 0, 1e-200, equal_nan=True).all(axis=0) for rows in values]
    wrong = fixed[0] & fixed[1] & _apart(values[0][0], values[1][0], 1)
    for index in np.flatnonzero(wrong)[:1]:
        _compare(from_column(names[index]), *(rows[:1, index] for rows in values))


def _columns(tables: list[_Table], name: str) -> tuple[Array, Array]:
    return tables[0].column(name), tables[1].column(name)


def _compare(what: str, ours: Array, theirs: Array) -> None:
    if ours.shape != theirs.shape:
        raise _Differ(f"where {what} exists")
    # A small element of a gradient may be the difference of terms as large as its largest.
    largest = np.abs(theirs[np.isfinite(theirs)]).max(initial=0)
    if len(wrong := np.flatnonzero(_apart(ours, theirs, 1 + 1e-4 * largest))):
        raise _Differ(f"{what} ({ours[wrong[0]]:.10g} and {theirs[wrong[0]]:.10g})")


def _apart(ours: Array, theirs: Array, scale: float) -> NDArray[np.bool]:
    return ~np.isclose(ours, theirs, _TOLERANCE, _TOLERANCE * scale, equal_nan=True)


def _take_table(path: Path) -> _Table:
    """Read and remove it. A row that a crash cut short is left out."""
    text = path.read_text(errors="replace") if path.exists() else ""
    path.unlink(missing_ok=True)
    lines = [line.split(",") for line in text.split("\n")[:-1] if line and line[0] != "#"]
    names, *rows = lines or [[]]
    return _Table(names=names, rows=np.array(rows, float))
