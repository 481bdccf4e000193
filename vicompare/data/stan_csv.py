"""A user's Stan CSV file, from CmdStan or rstan, as chains. Only whole MCMC output passes."""

import io
import math
import re

from vicompare.common.names import from_column
from vicompare.fit import Array

_SAMPLERS = ("", "hmc", "nuts")


def read_stan_csv(text: str) -> list[dict[str, Array]]:
    """Raises ValueError with a clause that says what is wrong with it."""
    import pandas

    comments = "\n".join(re.findall(r"^#.*", text, re.MULTILINE))
    settings = dict(reversed(re.findall(r"^#\s*(\w+) *= *(\w+)", comments, re.MULTILINE)))
    _require_mcmc(settings, comments)
    frame = pandas.read_csv(
        io.StringIO(text),
        comment="#",
        dtype=float,
        skipinitialspace=True,
    )
    last = text.rstrip("\n").rpartition("\n")[2]
    cut = not last.startswith("#") and len(frame) > 0
    # Stan ends every row, so one that just stops may have lost digits.
    cut = cut and (
        last.count(",") + 1 < frame.shape[1]
        or last.endswith(",")
        or (bool(settings) and not text.endswith("\n"))
    )
    warmup, expected = _promised_rows(settings)
    found = max(len(frame) - warmup - cut, 0)
    if found < expected:
        raise ValueError(f"it stops after {found:,} of {expected:,} draws")
    if cut:
        raise ValueError("it stops in the middle of a row")
    if expected and found > expected:
        raise ValueError(
            f"it has {found:,} draws where its header says {expected:,}; give each chain a file"
        )
    if "lp__" in frame and len(frame) > 1 and not frame["lp__"].any():
        raise ValueError("its lp__ is always 0, so it is not the output of MCMC")
    return [{from_column(str(column)): frame[column].to_numpy()[warmup:] for column in frame}]


def _require_mcmc(settings: dict[str, str], comments: str) -> None:
    """CmdStan names a method. rstan names only an algorithm, or a sampler."""
    if settings.get("vicompare_draws") == "approximate":
        raise ValueError(f"it is an export of {settings['vicompare_method']}, not of MCMC")
    if settings.get("method", "sample") not in ("sample", "sampling"):
        raise ValueError(f"it is the output of {settings['method']}, not of MCMC")
    for key in ("algorithm", "sampler_t"):
        if settings.get(key, "").lower() not in _SAMPLERS:
            raise ValueError(f"it is the output of {settings[key]}, not of MCMC")
    if title := re.match(r"#.*(Variational Bayes|Point Estimate)", comments):
        raise ValueError(f"it is marked '{title[1]}', so it is not the output of MCMC")


def _promised_rows(settings: dict[str, str]) -> tuple[int, int]:
    """Of saved warm-up, and of draws. Either is 0 if the header does not say."""
    thin = max(int(settings.get("thin", 1)), 1)
    warmup = int(settings.get("num_warmup") or settings.get("warmup") or 0)
    draws = int(settings.get("num_samples") or max(int(settings.get("iter", 0)) - warmup, 0))
    # rstan's older files do not say that they hold the warm-up, and always do.
    saved = settings.get("save_warmup", "1" if "warmup" in settings else "0").lower()
    return math.ceil(warmup / thin) if saved in ("1", "true") else 0, math.ceil(draws / thin)
