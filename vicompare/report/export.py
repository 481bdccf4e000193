"""The lines that load an exported fit: in R for a program from brms, and otherwise in Python."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from vicompare.common.errors import counted
from vicompare.common.stan_text import is_brms, plain_code
from vicompare.judging.export import by_bulk, caution, standing, worth
from vicompare.report.text import wrapped
from vicompare.results.records import FitResult, Results
from vicompare.results.stan_csv import chain_file, chain_files_among

_BEYOND_ARVIZ = re.compile(r"\b(tuple|complex(_\w+)?)\b")


def export_lines(results: Results, folder: Path, width: int) -> Iterator[str]:
    name, chains = chain_files_among(results.files)
    if not chains:
        return
    fit = results.fits_of(name)[0]
    code = "\n".join(results.provenance.program.values())
    from_brms = is_brms(code)
    yield ""
    yield from wrapped(f"Exported {name} ({_quality(results, fit)}).", width)
    yield "In R, with your own call to brm:" if from_brms else "In Python:"
    first = _quoted(folder / chain_file(name, 1))
    if not from_brms:
        plain = not _BEYOND_ARVIZ.search(plain_code(code))
        yield "import arviz_base, cmdstanpy" if plain else "import cmdstanpy"
        yield f"fit = cmdstanpy.from_output_files({first})"
        yield "tree = arviz_base.from_cmdstanpy(fit)" if plain else "draws = fit.stan_variables()"
        return
    stem = _quoted(folder / chain_file(name, 1).removesuffix("1.csv"))
    paths = first if chains == 1 else f'paste0({stem}, 1:{chains}, ".csv")'
    # Any name but "sampling" stops brms from presenting the draws as MCMC's.
    algorithm = "" if fit.health else ', algorithm = "meanfield"'
    yield f"fit <- brm(..., empty = TRUE{algorithm})"
    yield f"fit$fit <- rstan::read_stan_csv({paths})"
    yield "fit <- rename_pars(fit)"


def _quality(results: Results, fit: FitResult) -> str:
    """A verdict covers only the judged variables, and a count of bad draws would flatter them."""
    verdict = standing(results, fit)
    if caution(results, fit):
        return verdict
    if fit.method != results.reference:
        verdict += f" in the {counted(len(fit.variables), 'variable')} judged"
        verdict += f", {by_bulk(fit):,} only in the bulk" if by_bulk(fit) else ""
    return f"{verdict}; {fit.draws:,} draws, worth {worth(fit):,}"


def _quoted(path: Path) -> str:
    """R and Python both read JSON's strings."""
    return json.dumps(str(path), ensure_ascii=False)
