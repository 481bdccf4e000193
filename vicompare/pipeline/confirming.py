"""The best of a sweep's noisy fits flatters, so its winner is fitted again at fresh seeds."""

from collections.abc import Mapping
from statistics import fmean

from vicompare.pipeline.plan import Plan, PlannedFit
from vicompare.results.records import FitName, FitResult

FRESH_SEEDS = 5
_MOST_TRIED = 4  # settings of one sweep; with more, one would pass by luck


def confirmations(
    plan: Plan, records: Mapping[FitName, FitResult], repeats: int
) -> list[PlannedFit]:
    """The fits that come next: for each sweep with no confirmed winner, its cheapest hope."""
    sweeps: dict[str, list[list[FitResult]]] = {}
    for method in plan.methods:
        if method.sweep and method.recommendable:
            fits = [record for name, record in records.items() if name.method == method.name]
            sweeps.setdefault(method.sweep, []).append(fits)
    more = []
    for settings in sweeps.values():
        tried = [fits for fits in settings if len(fits) > repeats]
        hopes = [fits for fits in settings if _all_good(fits)]
        if not hopes or any(map(_all_good, tried)) or len(tried) >= _MOST_TRIED:
            continue
        cheapest = min(hopes, key=lambda fits: fmean(fit.cpu_seconds or 0 for fit in fits))
        first = plan.fits[FitName(cheapest[0].method, 1)]
        more += [first.again(repeats + 1 + index) for index in range(FRESH_SEEDS)]
    return more


def confirmed(fits: list[FitResult], repeats: int) -> bool | None:
    return _all_good(fits) if len(fits) > repeats else None


def _all_good(fits: list[FitResult]) -> bool:
    return all(fit.verdict == "good" for fit in fits)
