"""Resampling with an anti-aliasing filter, and the papers' zero-lag Butterworth low-pass. Neither bridges a gap."""

from functools import lru_cache

import numpy as np

from exo_training.data.streams import Doubles, runs
from exo_training.data.timing import RATE_TOLERANCE, Timing

_PASSED_FRACTION = 0.8  # of the new Nyquist frequency; the stop band starts at that frequency itself
_STOPPED_DB = 60.0
_EDGE_PERIODS = 1e-3  # rounded times must not cost a stretch its first or last sample
LABEL_FILTER_HZ = 6.0  # Molinaro 2023
_ORDER = 2  # each way
_PADDING_PERIODS = 3


def resample(values: Doubles, timing: Timing, time_s: Doubles, rate_hz: float) -> Doubles:
    """`values`, which were sampled at `timing`, at the even times `time_s`. NaN outside unbroken stretches."""
    result = np.full(len(time_s), np.nan)
    known = np.flatnonzero(np.isfinite(values))
    breaks = (np.diff(known) > 1) | (np.diff(timing.time_s[known]) > timing.gap_s)
    edge_s = _EDGE_PERIODS * timing.period_s
    for rows in np.split(known, np.flatnonzero(breaks) + 1) if len(known) else []:
        own_s = timing.time_s[rows]
        start, end = np.searchsorted(time_s, [own_s[0] - edge_s, own_s[-1] + edge_s])
        if end > start:
            result[start:end] = _stretch(values[rows], own_s - own_s[0], timing, time_s[start:end] - own_s[0], rate_hz)
    return result


def _stretch(values: Doubles, own_s: Doubles, timing: Timing, time_s: Doubles, rate_hz: float) -> Doubles:
    from scipy import interpolate, signal  # slow to import, and most trials are on one clock already

    if len(values) == 1:
        return np.full(len(time_s), values[0])
    ratio = 1 / (timing.period_s * rate_hz)
    too_fast = ratio > 1 + RATE_TOLERANCE
    if not (timing.even or too_fast):
        return np.interp(time_s, own_s, values)  # a spline would overshoot between samples that came close together
    even_s = np.linspace(0, own_s[-1], len(values))
    if not timing.even:
        values = np.interp(even_s, own_s, values)
    elif np.abs(even_s - own_s).max() > timing.period_s / 2:  # more than rounding or jitter: the clock wanders
        even_s = own_s
    if too_fast:
        taps = _low_pass(round(ratio, 3))
        padded = np.pad(values, len(taps) // 2, mode="reflect", reflect_type="odd")
        values = signal.oaconvolve(padded, taps, mode="valid")
    return np.asarray(interpolate.CubicSpline(even_s, values)(time_s))


@lru_cache
def _low_pass(ratio: float) -> Doubles:
    """Symmetric, so it delays nothing. `ratio` is the old rate over the new one."""
    from scipy import signal

    count, beta = signal.kaiserord(_STOPPED_DB, (1 - _PASSED_FRACTION) / ratio)
    return np.asarray(signal.firwin(count | 1, (1 + _PASSED_FRACTION) / 2 / ratio, window=("kaiser", beta)))


def low_pass(values: Doubles, rate_hz: float, cutoff_hz: float) -> Doubles:
    """Along the first axis, each unbroken stretch by itself. A cut-off of 0, or one beyond the rate, does nothing."""
    from scipy import signal  # slow to import

    if not 0 < cutoff_hz < 0.49 * rate_hz:
        return values
    sections = _sections(round(2 * cutoff_hz / rate_hz, 9))
    smooth = np.full(values.shape, np.nan)
    for start, end in runs(np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))):
        padding = min(end - start - 1, round(_PADDING_PERIODS * rate_hz / cutoff_hz))
        smooth[start:end] = signal.sosfiltfilt(sections, values[start:end], axis=0, padlen=int(padding))
    return smooth


@lru_cache
def _sections(nyquist_share: float) -> Doubles:
    from scipy import signal

    return np.asarray(signal.butter(_ORDER, nyquist_share, output="sos"), np.float64)
