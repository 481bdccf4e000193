"""Each variable's summary statistics, with their Monte Carlo errors."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vicompare.fit import Array, Kind
from vicompare.metrics import arviz, mixing, tails

BLOCK = 128  # variables at a time, which bounds the memory for temporaries
_MAD_TO_SD = 1.4826
_ROUNDING = 1e-13  # a range this small beside the value is no variation
_FEWEST_PER_CHAIN = 8


@dataclass(frozen=True)
class Summary:
    """One entry per variable. NaN marks a figure that does not apply or cannot be trusted."""

    mean: Array
    median: Array
    sd: Array
    mad: Array
    q5: Array
    q95: Array
    mcse_mean: Array
    mcse_sd: Array
    mcse_q5: Array
    mcse_q95: Array
    rhat: Array
    ess_bulk: Array
    ess_tail: Array
    nan_draws: Array  # NaN or infinite; such a variable has no other figure
    centre: Array  # a smoothed median
    width: Array  # half the central 68% interval, which for a Gaussian is the sd
    mcse_centre: Array
    mcse_width: Array
    tail_index: Array  # only where the tail has a say in the sd
    exact: Array  # 1 if the density vouches for the draws, and so for any tail that they have

    @property
    def heavy_tail(self) -> NDArray[np.bool_]:
        return tails.is_heavy(self.tail_index, self.sd, self.mcse_sd, self.width)

    def with_bulk(self, where: NDArray[np.bool_]) -> "Summary":
        """With the centre and width in place of these variables' mean and sd."""
        return replace(
            self,
            mean=np.where(where, self.centre, self.mean),
            sd=np.where(where, self.width, self.sd),
            mcse_mean=np.where(where, self.mcse_centre, self.mcse_mean),
            mcse_sd=np.where(where, self.mcse_width, self.mcse_sd),
        )

    def take(self, positions: Sequence[int]) -> "Summary":
        return Summary(**{name: values[list(positions)] for name, values in vars(self).items()})


def summarise(
    draws: Array, kind: Kind, *, quantile_errors: bool = False, worth: float | None = None
) -> Summary:
    """`worth` is the number of independent draws that these stand for, if it is fewer."""
    size = draws.shape[2]
    columns = {field.name: np.full(size, np.nan) for field in fields(Summary)}
    repeats: Any = multiplicities(draws.reshape(-1, size)) if kind == "independent" else None
    if repeats is not None and worth:
        repeats = repeats * max(len(repeats) / worth / repeats.mean(), 1)
    for first in range(0, size, BLOCK):
        block = np.ascontiguousarray(draws[:, :, first : first + BLOCK].transpose(2, 0, 1))
        broken = (~np.isfinite(block)).sum(axis=(1, 2))
        columns["nan_draws"][first : first + BLOCK] = broken
        whole = np.flatnonzero(broken == 0)
        if kind == "point":
            columns["mean"][first + whole] = columns["centre"][first + whole] = block[whole, 0, 0]
        elif len(whole):
            for name, values in _figures(block[whole], repeats, quantile_errors).items():
                columns[name][first + whole] = values
    return Summary(**columns)


def multiplicities(rows: Array) -> NDArray[np.intp]:
    """For each row, how many rows are the same as it."""
    rng = np.random.default_rng(0)
    odd = np.asarray(rng.integers(2**63, size=rows.shape[1], dtype=np.uint64)) | np.uint64(1)
    hashes = np.zeros(len(rows), np.uint64)
    for first in range(0, rows.shape[1], BLOCK):
        bits = np.ascontiguousarray(rows[:, first : first + BLOCK]).view(np.uint64)
        mixed = bits ^ (bits >> np.uint64(32))
        hashes += (mixed * odd[first : first + BLOCK]).sum(axis=1)
    _, inverse, counts = np.unique(hashes, return_inverse=True, return_counts=True)
    return counts[inverse]


def distinct_rows(rows: Array) -> int:
    return round((1 / multiplicities(rows)).sum())


def _figures(block: Array, repeats: Any, quantile_errors: bool) -> dict[str, Array]:
    """`block` is variable, chain, draw. `repeats` is None for Markov chains."""
    flat = block.reshape(len(block), -1)
    ordered = np.sort(flat, axis=1)
    median = _quantile(ordered, 0.5)
    # Moments are taken in units of the range, so that 1e-200 and 1e200 can be squared.
    reach = ordered[:, -1] / 2 - ordered[:, 0] / 2
    varies = reach > _ROUNDING * np.abs(median)
    unit = np.where(varies, reach, 1)
    scaled = (flat - median[:, None]) / unit[:, None] * varies[:, None]
    centre = scaled.mean(axis=1)
    scaled -= centre[:, None]
    squares = scaled**2
    variance = squares.sum(axis=1) / max(flat.shape[1] - 1, 1)
    distances = np.sort(np.abs(ordered - median[:, None]), axis=1)
    figures = {
        "mean": median + centre * unit,
        "median": median,
        "sd": np.sqrt(variance) * unit,
        "mad": _MAD_TO_SD * _quantile(distances, 0.5) * varies,
        "q5": _quantile(ordered, 0.05),
        "q95": _quantile(ordered, 0.95),
    }

    standard = scaled[varies] / np.sqrt(variance[varies, None])
    if repeats is not None:
        errors = _errors_of_resampled(standard, repeats)
    elif len(standard) and block.shape[2] >= _FEWEST_PER_CHAIN:
        errors = _errors_of_chains(standard.reshape(-1, *block.shape[1:]), quantile_errors)
    else:
        errors = {}
    for name, values in errors.items():
        figures[name] = np.full(len(block), np.nan)
        figures[name][varies] = values * figures["sd"][varies] if "mcse" in name else values
    independent = np.nan if repeats is None else len(repeats) / repeats.mean()
    worth = figures.get("ess_bulk", np.full(len(block), independent))
    return figures | tails.bulk_figures(ordered, figures["sd"], worth)


def _quantile(ordered: Array, probability: float) -> Array:
    """Linear interpolation between order statistics, as in R and NumPy."""
    below, share = divmod(probability * (ordered.shape[1] - 1), 1)
    low, high = ordered[:, int(below)], ordered[:, min(int(below) + 1, ordered.shape[1] - 1)]
    return np.asarray(low + share * (high - low))


def _errors_of_resampled(standard: Array, repeats: Array) -> dict[str, Array]:
    """Errors in sds. A draw that appears c times is one draw of weight c, not c draws."""

    def error_of_mean(values: Array) -> Array:
        squares = (values - values.mean(axis=1, keepdims=True)) ** 2
        # The first form is exact, but a draw that dominates hides from it by becoming the mean.
        total = np.maximum(squares @ repeats, squares.mean(axis=1) * repeats.sum())
        return np.sqrt(total) / len(repeats)

    return {"mcse_mean": error_of_mean(standard), "mcse_sd": error_of_mean(standard**2) / 2}


def _errors_of_chains(standard: Array, quantile_errors: bool) -> dict[str, Array]:
    squares = standard**2
    errors = dict(zip(("rhat", "ess_bulk", "ess_tail"), mixing.convergence(standard), strict=True))
    errors["mcse_mean"] = mixing.effective_size(standard) ** -0.5
    errors["mcse_sd"] = squares.std(axis=(1, 2)) / np.sqrt(mixing.effective_size(squares)) / 2
    if quantile_errors:
        errors["mcse_q5"] = arviz.quantile_error(standard, 0.05)
        errors["mcse_q95"] = arviz.quantile_error(standard, 0.95)
    return errors
