"""Counters and clocks that start again when they are full."""

import numpy as np
from numpy.typing import NDArray

_BITS = (8, 16, 24, 32)
_MOST_STEPS = 200  # that may be lost at a wrap; a longer jump is more likely a restart
_DAY_S = 86_400.0


def unwrap_counter(counts: NDArray[np.float64]) -> tuple[NDArray[np.float64], str]:
    """Also a note, if it wrapped. A step back that is no wrap stays, for the caller to refuse."""
    known = np.flatnonzero(np.isfinite(counts))
    steps = np.diff(counts[known])
    if not ((steps < 0).any() and (steps > 0).any() and (counts[known] % 1 == 0).all()):
        return counts, ""
    usual = float(np.median(steps[steps > 0]))
    bits = next((n for n in _BITS if -(2 ** (n - 1)) <= np.nanmin(counts) and np.nanmax(counts) < 2**n), 0)
    across = steps + 2**bits
    wraps = (steps < 0) & (across > 0) & (across <= min(_MOST_STEPS * usual, 2**bits / 8))
    if not wraps.any():
        return counts, ""
    unwrapped = counts.copy()
    unwrapped[known[1:]] += 2**bits * np.cumsum(wraps)
    return unwrapped, f"wraps around like a counter of {bits} bits, and was unwrapped"


def unwrap_clock(clock_s: NDArray[np.float64], longest_gap_s: float = 120.0) -> NDArray[np.float64]:
    """mm:ss starts again after an hour, and the time of day at midnight."""
    steps_s = np.diff(clock_s, prepend=clock_s[0])
    for period_s in (3600.0, _DAY_S):
        clock_s = clock_s + period_s * np.cumsum((steps_s + period_s >= 0) & (steps_s + period_s <= longest_gap_s))
    return clock_s
