"""One module per method. Each has `Options`, `TRAITS` and `fit(problem, options, seed)`."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, Protocol, cast

from vicompare.config.schema import MethodOptions
from vicompare.methods.base import Fit, Problem, Traits

METHODS = (
    "mcmc",
    "meanfield",
    "fullrank",
    "pathfinder",
    "laplace",
    "optimize",
    "fixed_sample",
    "bbvi",
    "moment_match",
    "cavi",
    "svi",
)
SUGGESTED = "fixed_sample"  # offered when no approximation is good


class Method(Protocol):
    Options: type[MethodOptions]
    TRAITS: Traits

    def fit(self, problem: Problem, options: Any, seed: int) -> Fit: ...


def load_method(name: str) -> Method:
    return cast(Method, import_module(f"{__name__}.{name}"))


def _options_of(name: str) -> type[MethodOptions]:
    return load_method(name).Options


OPTION_SCHEMAS: dict[str, Callable[[], type[MethodOptions]]] = {
    name: partial(_options_of, name) for name in METHODS
}
