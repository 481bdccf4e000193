"""R-hat and ESS (Vehtari and others, 2021), of arrays that are variable, chain, draw.

ArviZ takes one variable at a time, at 2 ms each however short the chains, and the quick reference
asks after every round. These take all at once, and the tests hold them to ArviZ's values.
"""

import numpy as np

from vicompare.fit import Array

_TAILS = (0.05, 0.95)


@np.errstate(all="ignore")
def convergence(chains: Array) -> tuple[Array, Array, Array]:
    """Rank-normalised split R-hat, bulk ESS and tail ESS."""
    halves = _halves(chains)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    scores = _normal_scores(halves)
    low, high = np.quantile(chains, _TAILS, axis=(1, 2), keepdims=True)
    return (
        np.fmax(_rhat(scores), _rhat(_normal_scores(folded))),
        _ess(scores),
        np.minimum(_ess(1.0 * (halves <= low)), _ess(1.0 * (halves <= high))),
    )


@np.errstate(all="ignore")
def effective_size(chains: Array) -> Array:
    """The number of independent draws that would give each mean as precisely."""
    return _ess(_halves(chains))


def _halves(chains: Array) -> Array:
    half = chains.shape[2] // 2
    return np.concatenate([chains[..., :half], chains[..., -half:]], axis=1)


def _variances(chains: Array) -> tuple[Array, Array]:
    """Within the chains, and of the whole: the paper's equations 2 and 3."""
    within, length = chains.var(axis=2, ddof=1).mean(axis=1), chains.shape[2]
    return within, within * (length - 1) / length + chains.mean(axis=2).var(axis=1, ddof=1)


def _rhat(chains: Array) -> Array:
    within, whole = _variances(chains)
    return np.asarray(np.sqrt(whole / within))


def _ess(chains: Array) -> Array:
    """Equations 10 to 13: autocorrelations in pairs, for as long as those are positive."""
    from scipy import fft

    (within, whole), (size, count, length) = _variances(chains), chains.shape
    padded = fft.next_fast_len(2 * length, real=True)
    waves = fft.rfft(chains - chains.mean(axis=2, keepdims=True), padded)
    covariances = fft.irfft((waves.real**2 + waves.imag**2).mean(axis=1), padded) / length
    rho = 1 - (within[:, None] - covariances[:, : (length - 1) // 2 * 2]) / whole[:, None]
    rho[:, 0] = 1
    pairs = rho[:, ::2] + rho[:, 1::2]
    ceiling = np.minimum.accumulate(pairs, axis=1)[:, :-1]
    stop = np.arange(size), (ceiling > 0).sum(axis=1)
    # As in Stan, the next even lag counts too, which steadies it for antithetic chains.
    tail = np.where(pairs[stop] < 0, rho[:, ::2][stop].clip(0), rho[:, ::2][stop])
    total = count * length
    time = np.maximum(2 * ceiling.clip(0).sum(axis=1) - 1 + tail, 1 / np.log10(total))
    return np.where(np.ptp(chains, axis=(1, 2)) < np.finfo(float).resolution, total, total / time)


def _normal_scores(chains: Array) -> Array:
    """Each variable's ranks as normal quantiles. Ties share their average rank."""
    from scipy.special import ndtri

    flat = chains.reshape(len(chains), -1)
    count, order = flat.shape[1], np.argsort(flat, axis=1)
    steps = np.diff(np.take_along_axis(flat, order, axis=1), prepend=np.nan, append=np.nan) != 0
    places = np.arange(count)
    first = np.maximum.accumulate(np.where(steps[:, :-1], places, 0), axis=1)
    last = np.minimum.accumulate(np.where(steps[:, 1:], places, count)[:, ::-1], axis=1)[:, ::-1]
    by_half_rank = ndtri((np.arange(2 * count - 1) / 2 + 1 - 3 / 8) / (count + 1 / 4))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, by_half_rank[first + last], axis=1)
    return scores.reshape(chains.shape)
