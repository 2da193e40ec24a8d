"""Arithmetic on things that change with time. Time is the first axis, and NaN marks what is not known."""

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, ndimage

from exo_training.data.columns import PAPER_RATE_HZ
from exo_training.data.resample import low_pass
from exo_training.data.streams import Doubles, runs

RATE_HZ = PAPER_RATE_HZ  # of everything that is computed and written
LONGEST_BRIDGE_S = 0.1  # a longer gap is a loss
LONGEST_TRIAL_S = 1800.0
Flags = NDArray[np.bool_]


def clock(first_s: float, last_s: float) -> Doubles:
    return np.arange(np.ceil(first_s * RATE_HZ - 1e-6), np.floor(last_s * RATE_HZ + 1e-6) + 1) / RATE_HZ


def known(values: Doubles) -> Flags:
    return np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))


def rate_of(time_s: Doubles) -> float:
    return float((len(time_s) - 1) / (time_s[-1] - time_s[0]))


def bridged(values: Doubles, rate_hz: float) -> Doubles:
    """With short gaps filled by a curve that does not overshoot."""
    has, filled = known(values), values.copy()
    gaps = [(a, b) for a, b in runs(~has) if a > 0 and b < len(has) and b - a <= LONGEST_BRIDGE_S * rate_hz + 1e-6]
    if gaps:
        rows = np.concatenate([np.arange(a, b) for a, b in gaps])
        filled[rows] = interpolate.PchipInterpolator(np.flatnonzero(has), values[has])(rows)
    return filled


def smoothed_at(values: Doubles, own_s: Doubles, time_s: Doubles, cutoff_hz: float) -> Doubles:
    """`values`, which were sampled at the even times `own_s`, low-passed and then read at `time_s`."""
    smooth, result = low_pass(values, rate_of(own_s), cutoff_hz), np.full((len(time_s), *values.shape[1:]), np.nan)
    for start, end in runs(known(smooth)):
        inside = (time_s >= own_s[start] - 1e-6) & (time_s <= own_s[end - 1] + 1e-6)
        if end - start > 3:
            result[inside] = interpolate.CubicSpline(own_s[start:end], smooth[start:end])(time_s[inside])
    return result


def derivative(values: Doubles, rate_hz: float = RATE_HZ) -> Doubles:
    return np.asarray(np.gradient(values, 1 / rate_hz, axis=0))


def widened(flags: Flags, before_s: float, after_s: float | None = None) -> Flags:
    wide = flags.copy()
    for start, end in runs(flags):
        wide[max(start - steps(before_s), 0) : end + steps(before_s if after_s is None else after_s)] = True
    return wide


def lasting(flags: Flags, least_s: float) -> Flags:
    """Only the stretches that last this long."""
    return np.asarray(ndimage.binary_opening(flags, np.ones(max(steps(least_s), 1), bool)))


def steps(duration_s: float) -> int:
    return round(duration_s * RATE_HZ)


def length(vectors: Doubles) -> Doubles:
    return np.asarray(np.linalg.norm(vectors, axis=-1))


def unit(vectors: Doubles) -> Doubles:
    return vectors / np.maximum(length(vectors), 1e-12)[..., None]


def dot(first: Doubles, second: Doubles) -> Doubles:
    return np.asarray((first * second).sum(axis=-1))


def middle(values: Doubles) -> float:
    """The median of what is known; NaN if nothing is."""
    found = values[np.isfinite(values)]
    return float(np.median(found)) if len(found) else np.nan


def nearest_rotation(matrices: Doubles) -> Doubles:
    has, rotations = known(matrices), np.full(matrices.shape, np.nan)
    left, _, right = np.linalg.svd(matrices[has])
    left[:, :, 2] *= np.sign(np.linalg.det(left @ right))[:, None]
    rotations[has] = left @ right
    return rotations
