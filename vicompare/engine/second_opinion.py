"""Whether stanli can be trusted on a program and its data: the one check, made once.

stanli can compute another function than the program's, with a gradient that fits it. So whatever
runs on it, the interpreted engine or a method in this process, is first held to a witness.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np

from vicompare.common.storage import digest, file_digest, locked_folder, write_atomically
from vicompare.engine.at_points import AtPoints, Densities
from vicompare.fit import Array, FitCrashed, FitFailed
from vicompare.program import Program

Answer = TypeVar("Answer")

# Each density by its Jacobian and its constants. stanli builds another model for each.
SAMPLERS = {"the log density": (True, False)}
EVERY_DENSITY = SAMPLERS | {
    "the log density with its constants": (True, True),
    "the log density without the Jacobian": (False, False),
}

_TOLERANCE = 1e-7  # relative. They add the same terms in another order.
_SOLVER_TOLERANCE = 1e-3  # a solver takes other steps when it also tracks gradients
_CANCELLING = 1e-4  # a small slope may be the difference of terms as large as the steepest
_RADII = (2, 2, 1, 0.5, 0.1, 1e-5)  # as Stan's own starts, and nearer where those overflow
_ROUNDS = 20  # of the radii, if the first has too few points that the program allows
_ENOUGH = 3  # such points
_REPEATS = 16  # a fair coin stays heads in one and tails in the other once in two billion


class Table(Protocol):
    @property
    def names(self) -> tuple[str, ...]: ...

    def table(self) -> Array: ...


class Subject(Protocol):
    """The part of AtPoints that is checked."""

    @property
    def coordinate_names(self) -> tuple[str, ...]: ...

    def log_density(self, rows: Array, *, jacobian: bool, constants: bool) -> Densities: ...

    def outputs(self, rows: Array, *, variables: Sequence[str] | None) -> Table: ...


@dataclass(frozen=True, kw_only=True)
class Question:
    densities: dict[str, tuple[bool, bool]]
    variables: tuple[str, ...] | None  # whose values are wanted
    same_stream: bool = False  # of random numbers, so that those can be compared too
    starts: tuple[list[float], ...] = ()  # points that the program is known to allow


@dataclass(frozen=True, kw_only=True)
class Opinion:
    differs: str = ""  # what they disagree on
    compared: bool = True  # false if the program allowed no point that was tried
    constant: float = 0.0  # what the subject's `~` statements drop


class BadData(FitFailed):
    """Neither takes the data, so there is nothing to compare, and no fit can start."""


class _Differ(Exception):
    pass


def second_opinion(
    subject: Subject, witness: AtPoints, program: Program, question: Question, entry: Path
) -> Opinion:
    """It is remembered in `entry`, the subject's folder in the cache.

    FitFailed means that the witness could not be asked.
    """
    asked = witness.executable
    seed = asked.seed if program.simulates_data else None
    code = Path(__file__).read_text(), asked.path, asked.path.stat().st_mtime_ns
    file = entry / f"opinion-{digest(code, file_digest(asked.data_file), seed, asdict(question))}"
    with locked_folder(entry):
        if not file.exists():
            try:
                opinion = _compare(subject, witness, program, question)
            except _Differ as what:
                opinion = Opinion(differs=str(what))
            write_atomically(file, json.dumps(asdict(opinion)))
    return Opinion(**json.loads(file.read_bytes()))


def engine_fault(
    engine: AtPoints,
    witness: AtPoints,
    program: Program,
    wanted: Sequence[tuple[str, ...] | None],
    *,
    same_stream: bool = False,
) -> str:
    """The end of a sentence on why the interpreted engine cannot be trusted, or "".

    `wanted` has each set of variables that it will be asked for.
    """
    own = engine.executable
    asked = [(engine, EVERY_DENSITY, wanted[0]), *((engine, SAMPLERS, v) for v in wanted[1:])]
    if "STAN_THREADS" in program.cpp_options:  # it has another model for several threads
        threaded = AtPoints(own.path, own.data_file, own.folder, own.seed, threads=2)
        asked.append((threaded, SAMPLERS, ()))
    for subject, densities, variables in asked:
        question = Question(densities=densities, variables=variables, same_stream=same_stream)
        opinion = second_opinion(subject, witness, program, question, own.path.parent)
        if opinion.differs:
            return f"they disagree on {opinion.differs}"
        if not opinion.compared:
            return "no point was found at which to compare them"
    return ""


def _compare(subject: Subject, witness: AtPoints, program: Program, question: Question) -> Opinion:
    tolerance = _SOLVER_TOLERANCE if program.uses_solver else _TOLERANCE
    if (names := _coordinates(witness)) != _coordinates(subject):
        raise _Differ("whether the data suits the program, or the names of its parameters")
    if names is None:
        raise BadData("The program refuses the data.")
    points, constant = np.empty((1, 0)), 0.0
    if size := len(names):  # a generator of data may have no parameters
        if (found := _points(witness, size, question.starts)) is None:
            return Opinion(compared=False)
        points, whole = found
        for what, (jacobian, constants) in question.densities.items():
            flags: dict[str, Any] = {"jacobian": jacobian, "constants": constants}
            ours = _answer(subject.log_density, points, **flags)
            theirs = whole if jacobian and constants else witness.log_density(points, **flags)
            shift = _compare_densities(what, ours, theirs, tolerance, exactly=constants)
            if what in SAMPLERS:
                constant = _gap(whole.values, theirs.values) + shift
        points = points[np.isfinite(whole.values)][:_ENOUGH]
    random = program.draws_outputs and not question.same_stream
    rows = np.repeat(points, repeats := _REPEATS if random else 1, axis=0)
    _compare_outputs(
        _answer(subject.outputs, rows, variables=question.variables),
        witness.outputs(rows, variables=question.variables),
        repeats,
        tolerance,
    )
    return Opinion(constant=constant)


def _coordinates(side: Subject) -> tuple[str, ...] | None:
    try:
        return side.coordinate_names
    except FitFailed:
        return None


def _answer(ask: Callable[..., Answer], *arguments: Any, **keywords: Any) -> Answer:
    try:
        return ask(*arguments, **keywords)
    except FitCrashed:
        raise
    except FitFailed as failure:
        raise _Differ(f"whether it runs ({str(failure).rstrip('.')})") from None


def _points(
    witness: AtPoints, size: int, starts: Sequence[list[float]]
) -> tuple[Array, Densities] | None:
    """A few, of which the program allows some, and its whole log density at them."""
    rng = np.random.default_rng(0)
    for rounds in (1, _ROUNDS):
        radii = np.tile(_RADII, rounds)[:, None]
        points = np.vstack([*starts, radii * rng.uniform(-1, 1, (len(radii), size))])
        whole = witness.log_density(points, constants=True)
        if (allowed := np.isfinite(whole.values)).sum() >= _ENOUGH:
            break
    return (points, whole) if allowed.any() else None


def _compare_densities(
    what: str, ours: Densities, theirs: Densities, tolerance: float, *, exactly: bool
) -> float:
    """Unless `exactly`, they may drop different constants. Returns by how much theirs is higher."""
    if not np.array_equal(allowed := np.isfinite(theirs.values), np.isfinite(ours.values)):
        raise _Differ(f"where {what} is finite")
    values = ours.values[allowed, None], theirs.values[allowed, None]
    shift = 0.0 if exactly or not allowed.any() else _gap(theirs.values, ours.values)
    _require_close([what], values[0] + shift, values[1], tolerance)
    slopes = ours.gradients[allowed], theirs.gradients[allowed]
    steepest = np.nan_to_num(np.abs(slopes[1]), posinf=0).max(axis=1, keepdims=True)
    names = [f"the gradient of {what}"] * slopes[1].shape[1]
    _require_close(names, *slopes, tolerance, scale=1 + _CANCELLING * steepest)
    return shift


def _gap(higher: Array, lower: Array) -> float:
    """Between values that differ by a constant, where rounding costs least."""
    row = np.argmin(np.where(np.isfinite(higher), np.abs(higher), np.inf))
    return float(higher[row] - lower[row])


def _compare_outputs(ours: Table, theirs: Table, repeats: int, tolerance: float) -> None:
    """Those that are not random, as repeats at the same point show."""
    if ours.names != theirs.names:
        raise _Differ("the names of the variables")
    tables = [side.table() for side in (ours, theirs)]
    tables = [t.reshape(len(t) // repeats, repeats, t.shape[1]) for t in tables]
    same = [(t == t[:, :1]) | (np.isnan(t) & np.isnan(t[:, :1])) for t in tables]
    fixed = (same[0] & same[1]).all(axis=1)
    mine, other = (np.where(fixed, table[:, 0], 0) for table in tables)
    _require_close(ours.names, mine, other, tolerance)


def _require_close(
    names: Sequence[str], ours: Array, theirs: Array, tolerance: float, scale: Array | float = 1
) -> None:
    """Rows are points, and `names` says what each column is. Below `scale` errors are absolute."""
    close = np.isclose(ours, theirs, tolerance, tolerance * scale, equal_nan=True)
    for row, column in np.argwhere(~close)[:1]:
        raise _Differ(f"{names[column]} ({ours[row, column]:.9g} and {theirs[row, column]:.9g})")
