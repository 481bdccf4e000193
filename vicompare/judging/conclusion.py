"""The answer: how each method did over its repeats, and which one to use."""

from collections import Counter
from dataclasses import dataclass
from statistics import fmean, median

from vicompare.fit import NoStart
from vicompare.methods import SUGGESTED
from vicompare.results.records import FitResult, MethodResult, Results

_WORST_FIRST = ("failed", "poor", "unknown", "fair", "good", "reference", "point")


def outcome_of(fit: FitResult) -> str:
    return "failed" if fit.status == "failed" else fit.verdict or "point"


@dataclass(frozen=True)
class Tally:
    """One method over its repeats."""

    method: MethodResult
    fits: list[FitResult]

    @property
    def worst(self) -> FitResult:
        return min(self.fits, key=lambda fit: _WORST_FIRST.index(outcome_of(fit)))

    @property
    def outcome(self) -> str:
        return outcome_of(self.worst)

    @property
    def borderline(self) -> bool:
        """Whether Monte Carlo error could change the worst outcome."""
        worst = [fit for fit in self.fits if outcome_of(fit) == self.outcome]
        could_improve = all(fit.best_case not in (None, fit.verdict) for fit in worst)
        rank = _WORST_FIRST.index
        ends = [fit.worst_case for fit in self.fits if fit.worst_case]
        return could_improve or any(rank(end) < rank(self.outcome) for end in ends)

    @property
    def label(self) -> str:
        """Such as "good", or "good in 3 of 5, failed in 2"."""
        counts = Counter(map(outcome_of, self.fits))
        if len(self.fits) == 1:
            return self.outcome
        first, *rest = sorted(counts, key=_WORST_FIRST.index, reverse=True)
        others = "".join(f", {outcome} in {counts[outcome]}" for outcome in rest)
        return f"{first} in {counts[first]} of {len(self.fits)}{others}"

    @property
    def cpu_seconds(self) -> float | None:
        values = self.values("cpu_seconds")
        return fmean(values) if values else None

    @property
    def remarks(self) -> list[str]:
        """The reason for its worst fit and worst failure, what to try, and any warnings."""
        finished = [fit for fit in self.fits if fit.status == "ok"]
        shown = [self.worst, Tally(self.method, finished).worst] if finished else [self.worst]
        remarks = []
        for fit in shown:
            lead = "Failed at" if fit.status == "failed" else "At"
            where = f"{lead} seed {fit.seed}: " if len(self.fits) > 1 and fit.reason else ""
            remarks += [where + fit.reason, fit.advice, *fit.warnings]
        return list(dict.fromkeys(filter(None, remarks)))

    @property
    def notes(self) -> list[str]:
        findings = next((fit.findings for fit in self.fits if fit.findings), [])
        return findings + next((fit.notes for fit in self.fits if fit.notes), [])

    def values(self, figure: str) -> list[float]:
        return [value for fit in self.fits if (value := getattr(fit, figure)) is not None]

    def typical(self, figure: str) -> float | None:
        values = self.values(figure)
        return median(values) if values else None


def tallies(results: Results) -> list[Tally]:
    return [Tally(method, results.fits_of(method.name)) for method in results.methods]


def recommended(results: Results) -> Tally | None:
    """The cheapest method that was good in every repeat."""
    good = [t for t in tallies(results) if t.method.recommendable and t.outcome == "good"]
    return min(good, key=lambda tally: tally.cpu_seconds or 0, default=None)


def reference_sentence(results: Results) -> str:
    fit = results.reference_fit
    if fit is None:
        return "There is no reference, so k-hat and the ELBO are all there is to go on."
    subject = "The reference" if fit.seed is None else f"The reference ({fit.method})"
    if fit.health is None:
        return f"{subject} failed: {fit.reason}"
    health = fit.health
    remedy = f" Try {health.remedy}." if health.remedy else ""
    if health.standing == "untrustworthy":
        return f"{subject} cannot be trusted: {'; '.join(health.findings)}.{remedy}"
    if health.standing == "caution":
        return f"{subject} calls for caution: {'; '.join(health.findings)}.{remedy}"
    ess = min(filter(None, (health.min_ess_bulk, health.min_ess_tail)))
    divergences = ", no divergences" if health.divergences == 0 else ""
    figures = f"R-hat up to {health.max_rhat or 1:.3f}, ESS from {ess:,.0f}{divergences}"
    return f"{subject} is healthy: {figures}."


def answer(results: Results) -> str:
    all_tallies = tallies(results)
    candidates = [tally for tally in all_tallies if tally.method.recommendable]
    if all(fit.status == "failed" for fit in results.fits if fit.seed is not None):
        return "No method succeeded."
    if not candidates:
        return "No approximation was run, so there is none to recommend."
    if all(fit.status == "failed" for tally in candidates for fit in tally.fits):
        stuck = any(tally.worst.reason.startswith(NoStart.LEAD) for tally in candidates)
        fix = "Try a smaller `inits`, such as 0.1." if stuck else "The reasons are with each."
        return f"No approximation produced draws. {fix}"
    if not results.is_judged:
        return "No approximation can be recommended without a reference that can be trusted."
    every = " in every repeat" if any(len(tally.fits) > 1 for tally in candidates) else ""
    if (best := recommended(results)) is None:
        if any(tally.outcome == "unknown" for tally in candidates):
            return "No approximation can be recommended, since some variables could not be judged."
        tried = any(tally.method.method == SUGGESTED for tally in all_tallies)
        fix = "Keep MCMC." if tried else f"Keep MCMC, or add {SUGGESTED} to `methods`."
        return f"No approximation was good{every}. {fix}"

    sentence = f"{best.method.name} is the cheapest method that was good{every}"
    mcmc = [t for t in all_tallies if t.method.kind == "chains" and t.cpu_seconds]
    mcmc.sort(key=lambda tally: tally.method.name != results.reference)
    if mcmc and mcmc[0].cpu_seconds and best.cpu_seconds:
        gain = mcmc[0].cpu_seconds / best.cpu_seconds
        sentence += (
            f": {gain:,.{int(gain < 10)}f} times as fast as MCMC in CPU time"
            if gain > 1.05
            else f", but it is no faster than MCMC ({1 / gain:.1f} times the CPU time)"
        )
    if best.borderline:
        return f"{sentence}. Its verdict is borderline: more `draws` may settle it."
    return f"{sentence}." + ("" if every else " That is one seed; `repeats: 5` tries more.")


def exit_status(results: Results, strict: bool) -> int:
    failed = [fit.status == "failed" for fit in results.fits if fit.seed is not None]
    reference = results.reference_fit
    reference_failed = reference is not None and reference.status == "failed"
    return int(all(failed) or reference_failed or (strict and any(failed)))
