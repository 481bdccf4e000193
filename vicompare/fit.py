"""What a method is given, and the one thing that it returns."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from vicompare.common.names import base_of
from vicompare.program import Program

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Kind = Literal["chains", "independent", "point"]

WILL_NOT_SERVE = "This method will not serve here."
_TRACE_POINTS = 200


class FitFailed(Exception):
    """The method cannot fit this problem at this seed. The others go on."""


class NoStart(FitFailed):
    """The program could not be evaluated at the starting points, or close to them."""

    LEAD = "It could not start:"

    def __init__(self, detail: str) -> None:
        super().__init__(detail)
        self.detail = detail

    def __str__(self) -> str:
        return (
            f"{self.LEAD} the log density or its gradient was not finite at the points tried. "
            f"{self.detail} Try `inits: 0.1`, or values that the program allows."
        )


class BadInits(FitFailed):
    """The user's initial values do not suit the declarations."""

    @classmethod
    def sized(cls, variable: str, shape: Sequence[object]) -> "BadInits":
        wanted = " x ".join(map(str, shape)) or "1"
        return cls(f"`inits` needs {wanted} number(s) for {variable}.")

    @classmethod
    def out_of_bounds(cls) -> "BadInits":
        return cls("`inits` breaks a declared constraint. Give values strictly within the bounds.")


class FitCrashed(FitFailed):
    """A failure that may not happen again, and so is never cached."""


@dataclass(frozen=True, kw_only=True)
class Traits:
    """All that later stages know about a method."""

    kind: Kind = "independent"
    advice: str = ""  # for a near miss, after the word "Try". benchmarks/advice.py measures it.
    effort: float = 1.0  # rough cost per parameter, to start the longest fits first
    quadratic: Callable[[Any], bool] = lambda options: False  # cost grows with parameters squared
    factorised: Callable[[Any], bool] = lambda options: False  # cannot represent correlations
    parts: Callable[[Any], int] = lambda options: 1  # chains, which run as separate tasks
    rows: Callable[[Any], int] = lambda options: 0  # draws that options ask for, beside `draws`
    needs_reference: bool = False
    differentiates: bool = True  # the program, on all of the data


@dataclass(frozen=True)
class Given:
    """What a fit is handed from the fits that it needs."""

    fits: Mapping[str, "Fit"] = field(default_factory=dict)
    state: Any = None  # the method's own, to go on from


@dataclass(frozen=True, kw_only=True)
class Problem:
    program: Program
    executable: Path
    stanc: Path
    data_file: Path
    parameters: tuple[str, ...]  # the names declared in the `parameters` block
    kept: tuple[str, ...]  # the declared variables whose draws are wanted, parameters included
    draws: int
    folder: Path  # empty, and this fit's alone
    part: int = 0
    threads: int = 1
    inits: Mapping[str, Any] | None = None  # values that the program allows, if any were given
    given: Given = field(default_factory=Given)
    warn: Callable[[str], None] = lambda message: None  # tells the user now, not after the fit


@dataclass(frozen=True)
class Line:
    name: str
    steps: list[float]
    values: list[float]

    @classmethod
    def thinned(cls, name: str, steps: Sequence[float], values: Sequence[float]) -> "Line":
        finite = np.flatnonzero(np.isfinite(values))
        if len(finite) > _TRACE_POINTS:
            finite = finite[np.linspace(0, len(finite) - 1, _TRACE_POINTS).astype(int)]
        kept = finite.tolist()
        return cls(name, [float(steps[i]) for i in kept], [float(values[i]) for i in kept])


@dataclass(frozen=True)
class Trace:
    objective: str
    lines: list[Line]


@dataclass(frozen=True)
class Weights:
    """log p - log q at independent draws from q, which give k-hat and the ELBO."""

    log_ratios: Array | None
    offset: float | None = None  # makes their mean the ELBO: constants kept, q normalised
    offset_se: float = 0.0
    note: str = ""  # why something is missing
    trace: Trace | None = None  # where only the diagnostic run can supply one
    own: Array | None = None  # the same at each of the fit's own draws, up to a constant
    own_seconds: float = 0.0  # their cost, where the method had not paid it


@dataclass(frozen=True)
class Fit:
    names: tuple[str, ...]
    draws: Array  # chain, draw, variable
    cpu_seconds: float
    columns: Mapping[str, Array] = field(default_factory=dict)  # lp__ and its like: chain, draw
    trace: Trace | None = None
    warnings: tuple[str, ...] = ()
    counts: Mapping[str, int] = field(default_factory=dict)  # evaluations, iterations
    tables: Mapping[str, Array] = field(default_factory=dict)  # a row per observation
    output_seconds: float = 0.0  # computing and writing the variables, which is not charged
    findings: tuple[str, ...] = ()  # what it learnt of the program, which is no fault
    effective_draws: float | None = None  # where weights make its draws worth fewer
    rounding: Array | None = None  # for draws from files: each variable's step between values
    # Work that only a diagnostic needs. It runs later, and is not charged to the method.
    weigh: Callable[[], Weights] | None = None
    weights: Weights | None = None
    corrected: bool = False  # its draws were resampled by their importance weights
    state: Any = None  # what a later step of the same method needs

    @property
    def flat(self) -> Array:
        return self.draws.reshape(-1, self.draws.shape[-1])

    def only(self, variables: Collection[str]) -> "Fit":
        """The draws of these declared variables, and nothing else."""
        wanted = [i for i, name in enumerate(self.names) if base_of(name) in variables]
        draws = self.draws if len(wanted) == len(self.names) else self.draws[..., wanted]
        return Fit(tuple(self.names[i] for i in wanted), draws, 0)
