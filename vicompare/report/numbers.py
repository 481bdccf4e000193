"""Numbers as text, with the digits that their spread makes meaningful."""

import math

MISSING = "-"
_PLAIN_EXPONENTS = range(-4, 9)
_MOST_DIGITS = 14


def number(value: float | None, spread: float | None = None, digits: int = 3) -> str:
    """`value` to the decimal place of the last of `digits` digits of `spread`, or of itself."""
    if value is None or not math.isfinite(value):
        return MISSING
    if value == 0 and not spread:
        return "0"
    if spread == 0:
        return f"{value:.8g}"
    last = _exponent(spread or value, digits) - digits + 1
    first = _exponent(max(abs(value), spread or 0), digits)
    last = max(last, first - _MOST_DIGITS + 1)
    if first in _PLAIN_EXPONENTS:
        text = f"{value:.{max(-last, 0)}f}"
        return text.lstrip("-") if float(text) == 0 else text
    own = _exponent(value, digits) if value else last
    return f"{value:.{max(own - last, 1)}e}" if value else "0"


def ratio(value: float | None) -> str:
    """An error in sds, an sd ratio or a k-hat, where two decimals are all that matter."""
    if value is None:
        return MISSING
    if abs(value) >= 1e5:
        return f"{value:.0e}"
    return f"{value:.{2 if abs(value) < 10 else 0}f}".replace("-0.00", "0.00")


def sd_ratio(value: float | None) -> str:
    """A tiny ratio is a finding, and must not read as zero."""
    return f"{value:.1g}" if value and value < 0.01 else ratio(value)


def seconds(value: float | None) -> str:
    return number(value, digits=2)


def _exponent(value: float, digits: int) -> int:
    return int(f"{abs(value):.{digits - 1}e}".partition("e")[2])
