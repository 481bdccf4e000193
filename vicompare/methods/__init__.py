"""One module per method. Each has `Options`, `TRAITS` and `fit(problem, options, seed)`."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, Protocol, cast

from vicompare.config.method_options import MethodOptions
from vicompare.fit import Fit, Problem, Traits

# Each method's module.
METHODS = {
    "mcmc": "mcmc",
    "meanfield": "advi.meanfield",
    "fullrank": "advi.fullrank",
    "pathfinder": "pathfinder",
    "laplace": "laplace",
    "optimize": "optimize",
    "fixed_sample": "fixed_sample",
    "nested": "nested",
    "bbvi": "bbvi",
    "moment_match": "moment_match",
    "cavi": "conjugate.cavi",
    "svi": "conjugate.svi",
}


class Method(Protocol):
    Options: type[MethodOptions]
    TRAITS: Traits

    def fit(self, problem: Problem, options: Any, seed: int) -> Fit: ...


def load_method(name: str) -> Method:
    return cast(Method, import_module(f"{__name__}.{METHODS[name]}"))


def _options_of(name: str) -> type[MethodOptions]:
    return load_method(name).Options


OPTION_SCHEMAS: dict[str, Callable[[], type[MethodOptions]]] = {
    name: partial(_options_of, name) for name in METHODS
}
