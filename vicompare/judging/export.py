"""Which fit `export` means, and what its files must say of it."""

from vicompare.config.schema import RECOMMENDED
from vicompare.judging.conclusion import recommended
from vicompare.judging.sweeps import sweeps_of
from vicompare.results.records import FitResult, Results


def chosen_fit(results: Results, wanted: str) -> FitResult:
    """`wanted` is an entry, a sweep or `RECOMMENDED`. Only first repeats keep their draws."""
    best = recommended(results)
    names = {RECOMMENDED: best.method.name if best else results.reference or ""}
    names |= {sweep.name: sweep.shown.method.name for sweep in sweeps_of(results)}
    return (results.fits_of(wanted) or results.fits_of(names[wanted]))[0]


def standing(results: Results, fit: FitResult) -> str:
    """Its verdict, in one word."""
    if fit.health and fit.health.standing == "untrustworthy":
        return "untrustworthy"
    if fit.verdict is None or (fit.verdict == "reference" and not fit.health):
        return "unjudged"  # a point, or an approximation that stood as the reference
    return fit.verdict if results.reference else "unjudged"


def caution(results: Results, fit: FitResult) -> str:
    """Why its draws should not be taken for the posterior, if they should not."""
    return {
        "poor": "is poor",
        "unknown": "has an unknown verdict",
        "unjudged": "was not judged against a reference",
        "untrustworthy": "has chains that cannot be trusted",
    }.get(standing(results, fit), "")


def by_bulk(fit: FitResult) -> int:
    """How many variables have a verdict that says nothing of their mean and sd."""
    return sum(row.by_bulk for row in fit.variables)


def worth(fit: FitResult) -> int:
    """In independent draws. A reader's own ESS cannot see weights, or repeats that are shuffled."""
    sizes = [(row.sd / row.mcse_mean) ** 2 for row in fit.variables if row.sd and row.mcse_mean]
    return round(fit.min_ess or min([fit.unique_draws or 1, *sizes]))
