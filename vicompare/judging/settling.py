"""What short chains can settle. A gross error shows early; `good` needs mixing and precision."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from vicompare.config.schema import Thresholds
from vicompare.fit import Fit
from vicompare.judging.description import Describer, Measured
from vicompare.judging.explanation import exclusion_hint
from vicompare.judging.verdicts import DIVERGENT_LIMIT, ESS_CAUTION, RHAT_CAUTION, grade, severities
from vicompare.metrics.accuracy import Errors, compare
from vicompare.metrics.summary import Summary
from vicompare.results.records import FitName, Grade, Health

# In standard errors. Wider than the usual two, since the verdicts are looked at after each round.
MARGIN, _EARLY_MARGIN = 2.5, 3
_EARLY_RHAT, _EARLY_ESS = 1.1, 40  # of the one variable that is to prove an error
_AMPLE_ESS = 1000  # full MCMC would leave the same verdicts borderline
_OUT_OF_REACH = 100.0


@dataclass(frozen=True)
class Grades:
    best: Grade | None
    verdict: Grade
    worst: Grade | None

    def widened(self, other: "Grades") -> "Grades":
        order: list[Grade | None] = ["good", "fair", "poor"]
        if self.best not in order or self.worst not in order or other.verdict == "unknown":
            return self
        best, worst = (self.best, other.best), (self.worst, other.worst)
        return Grades(min(best, key=order.index), self.verdict, max(worst, key=order.index))


UNKNOWN = Grades(None, "unknown", None)


def are_mixed(health: Health, variables: int) -> bool:
    """Healthy, but for the R-hat that the largest of many shows by chance in so few draws."""
    chance = math.log(variables) / ESS_CAUTION
    return (
        health.standing != "untrustworthy"
        and (health.max_rhat or 0) <= RHAT_CAUTION + chance
        and (health.min_ess_bulk or 0) >= ESS_CAUTION
    )


@np.errstate(all="ignore")
def surely_poor(errors: Errors, reference: Measured, thresholds: Thresholds) -> NDArray[np.bool_]:
    """The variables whose own chains have mixed, and whose error is well beyond `fair`."""
    summary, health, fair = reference.summary, reference.health, thresholds.fair
    diverging = health and (health.divergences or 0) > DIVERGENT_LIMIT * len(reference.draws)
    stretch = 2 if diverging else 1  # such chains are biased, and not only noisy
    mixed = (summary.rhat <= _EARLY_RHAT) & (summary.ess_bulk >= _EARLY_ESS) & ~errors.rare
    # On the log scale, or the noise in the unit would hide an error of 1,000 sds.
    unit_noise = _EARLY_MARGIN * errors.unit_error
    plain = errors.mean_error - _EARLY_MARGIN * errors.mean_error_se
    mean_error = np.fmax(plain, errors.mean_error * np.exp(-unit_noise) - 1)
    noise = _EARLY_MARGIN * np.nan_to_num(errors.sd_ratio_se / errors.sd_ratio)
    low, high = stretch * np.log(fair.sd_ratio)
    ratio = np.log(errors.sd_ratio)
    beyond = (
        (mean_error > stretch * fair.mean_error) | (ratio + noise < low) | (ratio - noise > high)
    )
    return np.asarray(mixed & beyond)


def reference_errors(fit: Summary, reference: Summary) -> Errors:
    """With the reference's noise alone, since more rounds do nothing for the fit's own."""
    return compare(fit, reference, np.zeros(len(fit.mean)), own_noise=False)


def quick_grades(errors: Errors, reference: Measured, thresholds: Thresholds) -> Grades:
    if surely_poor(errors, reference, thresholds).any():
        return Grades("poor", "poor", "poor")
    if reference.health is None or reference.health.standing == "untrustworthy":
        return UNKNOWN
    best, verdict, worst = (grade(errors, thresholds, shift) for shift in (-MARGIN, 0, MARGIN))
    if verdict == "unknown" or (best, worst) == ("good", "poor"):
        return UNKNOWN
    if not are_mixed(reference.health, len(errors.broken)):
        if verdict == "good":
            return UNKNOWN
        if best == worst:
            return Grades("fair", verdict, "poor")
    return Grades(best, verdict, worst)


def draws_needed(errors: Errors, reference: Measured, thresholds: Thresholds) -> float:
    """About how many times the present draws would settle it, if the errors stay as they are."""
    health = reference.health
    mixing = ESS_CAUTION / max(health.min_ess_bulk or 1 if health else 1, 1)
    for factor in (1.25, 1.5, 2, 3, 5, 10, 30):
        shift = MARGIN / math.sqrt(factor)
        if grade(errors, thresholds, -shift) == grade(errors, thresholds, shift):
            return max(factor, mixing)
    return _OUT_OF_REACH


def unsettled_note(
    variables: Sequence[str],
    errors: Errors,
    reference: Measured,
    thresholds: Thresholds,
    seconds: float,
) -> str:
    """What holds a verdict up, and what settling it would cost. `seconds` is the cost so far."""
    if (health := reference.health) and not are_mixed(health, len(variables)):
        cause = f"the chains have not mixed ({'; '.join(health.findings)})"
        named = [finding.rpartition(" for ")[2] for finding in health.findings]
        variable = next((name for name in named if name in variables), "")
    else:
        at_worst = [
            np.maximum(
                *severities(
                    errors.mean_error + MARGIN * errors.mean_error_se,
                    errors.sd_ratio + side * errors.sd_ratio_se,
                    thresholds,
                )
            )
            for side in (-MARGIN, MARGIN)
        ]
        variable = variables[int(np.maximum(*at_worst).argmax())]
        cause = f"{variable} is too close to call"
    if (needed := draws_needed(errors, reference, thresholds)) >= _OUT_OF_REACH:
        price = "More draws of the reference would hardly settle it."
    else:
        price = (
            f"Settling it would take about {max(round(needed), 2)} times the quick reference's "
            f"draws, or {float(f'{needed * seconds:.1g}'):,g} CPU s."
        )
    return f"Unsettled, since {cause}. {price}{exclusion_hint(variable)}"


@dataclass(frozen=True, kw_only=True)
class Standing:
    unsettled: dict[FitName, float]  # with `draws_needed`
    any_good: bool  # or still could be
    health: Health


class Settler:
    """Holds the fits' summaries, and says after each round which verdicts need more draws."""

    def __init__(self, describer: Describer, thresholds: Thresholds) -> None:
        self._describer, self._thresholds = describer, thresholds
        self._summaries: dict[FitName, Summary] = {}

    def add(self, name: FitName, fit: Fit) -> None:
        self._summaries[name] = self._describer.measure(fit, "independent").summary

    def look(self, chains: Fit, reach: float) -> Standing:
        """`reach` is how many times these draws the budget allows."""
        reference, thresholds = self._describer.measure(chains, "chains"), self._thresholds
        health, count = reference.health, len(self._describer.variables)
        assert health is not None
        unsettled, any_good = {}, False
        for name, summary in self._summaries.items():
            errors = reference_errors(summary, reference.summary)
            grades = quick_grades(errors, reference, thresholds)
            any_good |= grades.best in ("good", None)
            if grades.best and grades.best == grades.worst:
                continue
            needed = draws_needed(errors, reference, thresholds)
            if not (are_mixed(health, count) and _can_rest(grades, health, needed > reach)):
                unsettled[name] = min(needed, 1.1 * _AMPLE_ESS / (health.min_ess_bulk or 1))
        return Standing(unsettled=unsettled, any_good=any_good, health=health)


def _can_rest(grades: Grades, health: Health, beyond_budget: bool) -> bool:
    """Whether a doubtful verdict is not worth more draws. Fair or poor changes no advice."""
    ess = health.min_ess_bulk or 0
    return grades.best == "fair" or ess >= _AMPLE_ESS or (beyond_budget and ess >= _AMPLE_ESS / 2)
