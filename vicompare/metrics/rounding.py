"""How finely stored draws were written, as seen in the values themselves."""

import numpy as np
from numpy.typing import NDArray

from vicompare.fit import Array

_SAMPLED, _ROWS_CHECKED = 2000, 50
_FEWEST_DIGITS, _MOST_DIGITS = 3, 15


def rounding_steps(draws: Array) -> Array:
    """For each variable, the gap between the values that its file could hold."""
    flat = draws.reshape(-1, draws.shape[-1])
    size = np.nan_to_num(np.fmax.reduce(np.abs(flat)), posinf=0)
    sample = flat[:: max(flat.size // _SAMPLED, 1)].ravel()
    sample = sample[np.isfinite(sample)][:: max(len(sample) // _SAMPLED, 1)]
    digits = max((_digits(value) for value in sample.tolist()), default=_MOST_DIGITS)
    with np.errstate(all="ignore"):
        if digits == _MOST_DIGITS and (sample.astype(np.float32) == sample).all():
            return np.asarray(np.spacing(size.astype(np.float32)), float)
        digits = min(max(digits, _FEWEST_DIGITS), _MOST_DIGITS)
        steps = 10.0 ** (np.floor(np.log10(size)) - digits + 1)
        return np.asarray(np.fmax(steps, _fixed_steps(flat, sample)))


def _fixed_steps(flat: Array, sample: Array) -> Array:
    """Where all are rounded to so many decimals, as by R's round(), a small variable loses most."""

    def have(decimals: int, values: Array) -> NDArray[np.bool_]:
        return np.isclose(values.round(decimals), values, 1e-15, 0, equal_nan=True)

    decimals = next((d for d in range(_MOST_DIGITS) if have(d, sample).all()), 0)
    if not decimals:  # whole numbers are counts
        return np.zeros(flat.shape[1])
    return np.asarray(10.0**-decimals * have(decimals, flat[:_ROWS_CHECKED]).all(axis=0))


def _digits(value: float) -> int:
    """Ignoring the last bits, which some CSV parsers get wrong."""
    return len(f"{abs(value):.{_MOST_DIGITS}g}".partition("e")[0].replace(".", "").strip("0"))
