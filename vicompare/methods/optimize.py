"""Stan's penalised maximum likelihood: a point, with no spread."""

from typing import Any, Literal

from vicompare.common.sections import Count
from vicompare.config.method_options import Inits, LbfgsOptions, keywords
from vicompare.engine.stan_run import StanOutput, require_rows, run_stan, stans_reason
from vicompare.fit import WILL_NOT_SERVE, Fit, FitFailed, Problem, Traits
from vicompare.methods.failures import naming_the_cause

_OUT_OF_STEPS = "Maximum number of iterations"


class SearchOptions(LbfgsOptions):
    algorithm: Literal["lbfgs", "bfgs", "newton", "LBFGS", "BFGS", "Newton"] = "lbfgs"
    iter: Count | None = None
    inits: Inits | None = None
    require_converged: bool = True


class Options(SearchOptions):
    jacobian: bool = False


class NotConverged(FitFailed):
    def __init__(self, reason: str, output: StanOutput) -> None:
        super().__init__(reason)
        self.output = output  # where the search stopped

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return FitFailed, (str(self),)


TRAITS = Traits(kind="point", effort=0.1)


def fit(problem: Problem, options: Options, seed: int) -> Fit:
    with naming_the_cause(problem, seed):
        output, warnings = find_mode(problem, options, seed, options.jacobian)
    columns = {"lp__": output.columns["lp__"][None]}
    return Fit(output.names, output.draws[None], output.cpu_seconds, columns, warnings=warnings)


def find_mode(
    problem: Problem, options: SearchOptions, seed: int, jacobian: bool
) -> tuple[StanOutput, tuple[str, ...]]:
    given: dict[str, Any] = keywords(options) | {"jacobian": jacobian, "require_converged": False}
    # Laplace reads the mode back from this file, and Stan rejects a simplex that lost digits.
    output = run_stan(problem, "optimize", "mode", seed, sig_figs=18, **given)
    require_rows(problem, output, 1)
    if output.result.converged and _OUT_OF_STEPS not in output.console:
        return output, ()
    reason = f"The search for the mode did not converge. {stans_reason(problem, output.console)}"
    if options.require_converged:
        raise NotConverged(f"{reason} {_remedy(options, output)}", output)
    return output, (reason,)


def _remedy(options: SearchOptions, output: StanOutput) -> str:
    if options.iter and _OUT_OF_STEPS in output.console:
        return "Try a larger `iter`."
    if options.algorithm.lower() == "newton":
        return WILL_NOT_SERVE
    # Unlike L-BFGS, it is blind to the parameters' scales. Laplace keeps it in `opt_args`.
    own = isinstance(options, Options)
    return "Try `algorithm: newton`." if own else "Try `opt_args: {algorithm: newton}`."
