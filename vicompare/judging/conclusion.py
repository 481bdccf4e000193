"""The answer: which method to use, and how far the reference can be trusted."""

import shlex
from collections.abc import Iterator

from vicompare.common.errors import counted, listed
from vicompare.fit import NoStart
from vicompare.judging.advice import RESAMPLE
from vicompare.judging.tally import Tally, name_among, tallies
from vicompare.judging.verdicts import ESS_CAUTION, ESS_LIMIT
from vicompare.results.records import FitResult, Health, Quick, Results
from vicompare.results.stan_csv import chain_files_among

INTERPRETED = "The program was interpreted, so costs are the interpreter's and not compiled Stan's."
_LEARNED = "`{method: mcmc, reparameterise: true}`"
_SLOW_MCMC = 2  # CPU seconds; below, learning coordinates costs about what it saves
_QUICK_ENDINGS = {
    "draws": " It drew as much as full MCMC would, and some verdicts are still open.",
    "timeout": " `timeout` ended it, and the verdicts that were settled stand.",
    "failure": " A round failed, and the verdicts that were settled stand.",
}


def recommended(results: Results) -> Tally | None:
    """The cheapest method that was good in every repeat, and if it won a sweep, at fresh seeds."""
    good = [t for t in tallies(results) if t.method.recommendable and t.outcome == "good"]
    sure = [tally for tally in good if tally.method.confirmed or not tally.method.sweep]
    return min(sure, key=lambda tally: tally.cpu_seconds or 0, default=None)


def reference_sentence(results: Results) -> str:
    fit = results.reference_fit
    if fit is None:
        return "There is no reference, so k-hat and the ELBO are all there is to go on."
    subject = "The reference" if fit.seed is None else f"The reference ({fit.method})"
    if fit.health is None:
        full = fit.timed_out and results.provenance.config.get("reference") != "quick"
        hint = " Or try `--quick`, which needs far fewer draws." if full else ""
        return f"{subject} failed: {fit.reason}{hint}"
    health = fit.health
    if fit.quick:
        return _quick_sentence(fit, fit.quick, health)
    remedy = f" Try {health.remedy}." if health.remedy else ""
    if health.standing == "untrustworthy":
        return f"{subject} cannot be trusted: {'; '.join(health.findings)}.{remedy}"
    if health.standing == "caution":
        return f"{subject} calls for caution: {'; '.join(health.findings)}.{remedy}"
    return f"{subject} is healthy: {_figures(fit, health)}."


def _figures(fit: FitResult, health: Health) -> str:
    count = health.divergences
    divergences = (
        "" if count is None else f", {counted(count, 'divergence') if count else 'no divergences'}"
    )
    return f"R-hat up to {health.max_rhat or 1:.3f}, ESS from {fit.min_ess or 0:,.0f}{divergences}"


def _quick_sentence(fit: FitResult, quick: Quick, health: Health) -> str:
    start = f" from {fit.start}" if fit.start else ""
    rounds = counted(quick.rounds, "round")
    lead = f"The reference is the quick one: {fit.draws:,} draws{start} in {rounds}"
    if quick.ending == "modes":
        return (
            f"{lead}. It cannot be trusted: there seems to be a second mode, since "
            f"{health.findings[0]}. Try {health.remedy}."
        )
    doubt = _QUICK_ENDINGS.get(quick.ending, "")
    if health.standing == "untrustworthy":
        doubt += " Such chains can show a gross error, and nothing finer."
        doubt += f" Try {health.remedy}." if quick.ending == "draws" else ""
    return (
        f"{lead}; {_figures(fit, health)}.{doubt} It cannot see rare tails, or a mode that no "
        "search reached."
    )


def answer(results: Results) -> str:
    all_tallies = tallies(results)
    candidates = [tally for tally in all_tallies if tally.method.recommendable]
    if all(fit.status == "failed" for fit in results.fits if fit.seed is not None):
        return "No method succeeded."
    if not candidates:
        return "No approximation was run, so there is none to recommend."
    if all(fit.status == "failed" for tally in candidates for fit in tally.fits):
        stuck = any(tally.worst.reason.startswith(NoStart.LEAD) for tally in candidates)
        fix = "Try `inits: 0.1`." if stuck else "The reasons are with each."
        return f"No approximation produced draws. {fix}{_stand_in(results)}"
    if not results.is_judged:
        return "No approximation can be recommended without a reference that can be trusted."
    if (best := recommended(results)) is None:
        return _none_good(results, candidates)

    repeated = len(best.fits) > 1
    sentence = f"{name_among(best, all_tallies)} is the cheapest method that was good"
    sentence += " in the bulk" if any(row.by_bulk for row in best.fits[0].variables) else ""
    sentence += " in every repeat" if repeated else ""
    mcmc = [t for t in all_tallies if t.method.kind == "chains" and t.cpu_seconds]
    mcmc = [tally for tally in mcmc if not tally.fits[0].quick]
    mcmc.sort(key=lambda tally: tally.method.name != results.reference)
    if mcmc and mcmc[0].cpu_seconds and best.cpu_seconds:
        gain = mcmc[0].cpu_seconds / best.cpu_seconds
        sentence += (
            f": {gain:,.{int(gain < 10)}f} times as fast as MCMC in CPU time"
            if gain > 1.05
            else f", but it is no faster than MCMC ({1 / gain:.1f} times the CPU time)"
        )
    if best.borderline:
        fix = "full MCMC" if results.is_quick else "more `draws`"
        return f"{sentence}. Its verdict is borderline: {fix} may settle it."
    return f"{sentence}." + ("" if repeated else " That is one seed; `repeats: 5` tries more.")


def _none_good(results: Results, candidates: list[Tally]) -> str:
    if any(tally.outcome == "unknown" for tally in candidates):
        cause = "verdicts are unsettled" if results.is_quick else "variables could not be judged"
        return f"No approximation can be recommended, since some {cause}.{_stand_in(results)}"
    every = " in every repeat" if any(len(tally.fits) > 1 for tally in candidates) else ""
    if any(tally.outcome == "good" for tally in candidates):
        every = " when it was tried at fresh seeds"
    if mended := [tally.method.name for tally in candidates if _is_good_resampled(tally)]:
        return (
            f"No approximation was good{every}. With `resample: true`, {listed(mended)} would be."
        )
    tried = any(method.method == results.suggested for method in results.methods)
    add = "" if tried else f"add {results.suggested} to `methods`"
    if stand_in := _stand_in(results):
        return f"No approximation was good{every}.{stand_in}{add and f' Or {add}.'}"
    learned = any(fit.reparameterised for fit in results.fits)
    slow = results.is_quick or any(
        (fit.cpu_seconds or 0) > _SLOW_MCMC for fit in results.fits if fit.health
    )
    faster = f", which {_LEARNED} may speed up" if slow and not learned else ""
    return f"No approximation was good{every}. Keep MCMC{faster}{add and f', or {add}'}."


def _is_good_resampled(tally: Tally) -> bool:
    others = [fit for fit in tally.fits if fit.verdict != "good"]
    return bool(others) and all(fit.advice == RESAMPLE.format("good") for fit in others)


def _stand_in(results: Results) -> str:
    """A sentence that offers chains in learned coordinates, where they beat plain MCMC."""
    usable = [
        fit
        for fit in results.fits
        if fit.cpu_seconds
        and (fit.min_ess or 0) >= ESS_LIMIT
        and _is_trusted(fit)
        and not (fit.quick and (fit.quick.apart or not fit.reparameterised))
    ]
    if not (best := min(usable, key=_cost, default=None)) or not best.reparameterised:
        return ""
    more = f" {_LEARNED} draws more of them." if (best.min_ess or 0) < ESS_CAUTION else ""
    return (
        f" The chains of {best.method} can stand in: an ESS of {best.min_ess:,.0f} in "
        f"{_rough(best.cpu_seconds or 0)} CPU s. `--export {shlex.quote(best.method)}` writes "
        f"them.{more}"
    )


def _is_trusted(fit: FitResult) -> bool:
    return not fit.health or fit.health.standing != "untrustworthy"


def _cost(fit: FitResult) -> float:
    """CPU ms per effective draw."""
    return 1000 * (fit.cpu_seconds or 0) / (fit.min_ess or 1)


def warm_sentences(results: Results) -> Iterator[str]:
    """Each warm start, and each run in learned coordinates, against plain MCMC."""
    chains = [fit for fit in results.fits if fit.min_ess and fit.cpu_seconds and not fit.quick]
    cold = [fit for fit in chains if not (fit.start or fit.reparameterised)]
    cold.sort(key=lambda fit: fit.method != results.reference)
    for fit in filter(lambda fit: fit.start or fit.reparameterised, chains):
        ways = [
            fit.start and f"started from {fit.start}",
            fit.reparameterised and "in learned coordinates",
        ]
        price = f"{_rough(_cost(fit))} CPU ms per effective draw"
        sentence = f"{fit.method}, {' and '.join(way for way in ways if way)}, takes {price}"
        if not all(map(_is_trusted, (fit, *cold[:1]))):
            yield f"{fit.method} is not compared with a cold start, since chains did not mix."
        elif cold:
            gain = _cost(cold[0]) / _cost(fit)
            how = f"{_rough(max(gain, 1 / gain))} times {'less' if gain > 1 else 'more'} than"
            how = "about the same as" if 0.8 < gain < 1.25 else how
            yield f"{sentence}: {how} {cold[0].method}."
        else:
            yield f"{sentence}."


def _rough(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"


def remarks_on_run(results: Results) -> list[str]:
    """What a reader must know of the data and the engine."""
    return [*results.notes, INTERPRETED] if results.engine == "interpreted" else results.notes


def exit_status(results: Results, strict: bool) -> int:
    failed = [fit.status == "failed" for fit in results.fits if fit.seed is not None]
    reference = results.reference_fit
    reference_failed = reference is not None and reference.status == "failed"
    unexported = "export" in results.provenance.config and not chain_files_among(results.files)[1]
    return int(all(failed) or reference_failed or unexported or (strict and any(failed)))
