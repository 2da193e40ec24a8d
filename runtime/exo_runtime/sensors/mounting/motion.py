"""What one IMU's samples say about its motion, however it is turned. Arrays have a row for each sample."""

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.float64]
Mask = NDArray[np.bool_]

RATE_HZ = 50.0  # of everything in this package
GRAVITY_S = 2.5  # over this long a limb's own accelerations cancel, and a gyro has not yet drifted


def smooth(values: Real, seconds: float) -> Real:
    """A centred mean with a triangular window that is `seconds` wide at half its height."""
    half, count = max(round(seconds * RATE_HZ / 2), 1), len(values)
    first, last = np.maximum(np.arange(count) - half, 0), np.minimum(np.arange(count) + half + 1, count)
    for _ in range(2):
        sums = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])
        values = ((sums[last] - sums[first]).T / (last - first)).T
    return values


def size(vectors: Real) -> Real:
    return np.asarray(np.sqrt((vectors * vectors).sum(axis=-1)))


def unit(vectors: Real) -> Real:
    return np.asarray(vectors / np.maximum(size(vectors), 1e-12)[..., None])


def stretches(mask: Mask, least_s: float = 0.0) -> list[slice]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return [slice(start, end) for start, end in edges.tolist() if end - start >= least_s * RATE_HZ]


def turn_matrices(turns_rad: Real) -> Real:
    """From rotation vectors, by Rodrigues' formula."""
    angle = size(turns_rad)[..., None, None]
    cross = np.cross(np.eye(3), unit(turns_rad)[..., None, :])
    return np.asarray(np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * (cross @ cross))


def attitudes(rates_rad_s: Real) -> Real:
    """The matrices from the unit's axes at each sample to those at the first, by the gyro alone."""
    products = turn_matrices(np.vstack([np.zeros(3), (rates_rad_s[1:] + rates_rad_s[:-1]) / (2 * RATE_HZ)]))
    span = 1
    while span < len(products):  # a running product, in as many passes as its length has bits
        products[span:] = products[:-span] @ products[span:]
        span *= 2
    return products


def gravity(rates_rad_s: Real, felt_m_s2: Real) -> Real:
    """The upward reaction to gravity, in the unit's axes. Its size is g only if the gyro is right."""
    matrices = attitudes(rates_rad_s)
    steady = smooth(np.einsum("nij,nj->ni", matrices, felt_m_s2), GRAVITY_S)
    return np.asarray(np.einsum("nji,nj->ni", matrices, steady))


def degrees_between(first: Real, second: Real) -> float:
    """The angle between two directions, or of the turn from one rotation to another."""
    cosine = unit(first) @ unit(second) if first.ndim == 1 else (np.trace(first @ second.T) - 1) / 2
    return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))


def skew(values: Real) -> float:
    """Positive if they go further above their mean than below it."""
    centred = values - values.mean()
    return float((centred**3).mean() / max(centred.std() ** 3, 1e-12))


def main_axis(vectors: Real) -> Real:
    """The direction along which they are longest. Its sign is arbitrary."""
    return np.asarray(np.linalg.eigh(vectors.T @ vectors)[1][:, -1], float)


def resampled(time_s: Real, values: Real, grid_s: Real) -> Real:
    """The mean around each time of an even grid, so that nothing faster is folded in."""
    area = np.concatenate([[0.0], np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(time_s))])
    return np.asarray(np.diff(np.interp(np.append(grid_s, grid_s[-1] + 1 / RATE_HZ), time_s, area)) * RATE_HZ)
