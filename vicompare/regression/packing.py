"""Arrays as text for a baseline, and draws as small whole numbers."""

import base64

import numpy as np

from vicompare.fit import Array


def packed(values: Array, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def unpacked(text: str, dtype: str) -> Array:
    return np.frombuffer(base64.b64decode(text, validate=True), dtype).astype(float)


def encoded(draws: Array, code_bytes: int) -> tuple[Array, Array]:
    """A frame, and codes whose steps are fine in the bulk and grow in the tails."""
    low, centre, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=0)
    scale = np.where(high > low, (high - low) / 2, 1)
    squashed = np.arcsinh((draws - centre) / scale)
    step = np.maximum(np.abs(squashed).max(axis=0), 1) / (2 ** (8 * code_bytes - 1) - 1)
    return np.array([centre, scale, step]), np.rint(squashed / step)


def decoded(frame: Array, codes: Array) -> Array:
    centre, scale, step = frame
    return np.asarray(centre + scale * np.sinh(codes * step))
