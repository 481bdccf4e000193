"""How much of a difference chance alone can explain."""

import math
from dataclasses import dataclass

# An MCSE is itself an estimate, about as good as a spread over this many degrees of freedom.
MCSE_FREEDOM = 50


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float
    freedom: float  # of the error


def allowance(old: Estimate, new: Estimate, level: float) -> float:
    """The difference that chance exceeds with probability `level`: Welch's two-sided t test."""
    from scipy.special import stdtrit

    error = math.hypot(old.error, new.error)
    if error == 0:
        return 0.0
    freedom = 1 / sum((side.error / error) ** 4 / side.freedom for side in (old, new))
    return -float(stdtrit(freedom, level / 2)) * error


def more_often(old: int, old_total: int, new: int, new_total: int, level: float) -> bool:
    """Fisher's one-sided exact test. From never to always counts, however few the fits."""
    if not old_total or not new_total:
        return False
    if old == 0 and new == new_total:
        return True
    events = old + new
    ways = sum(
        math.comb(new_total, k) * math.comb(old_total, events - k)
        for k in range(new, min(events, new_total) + 1)
    )
    return ways / math.comb(old_total + new_total, events) < level
