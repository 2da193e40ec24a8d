"""How a virtual wearer spends the time: on a treadmill, or in the bouts and at the speeds of daily life."""

import itertools
from collections.abc import Iterator, Sequence
from statistics import NormalDist

import numpy as np

Bout = list[tuple[float, float]]  # (s, m/s), with lines between. It begins and ends standing.

DAILY_M_S = NormalDist(1.30, 0.19)  # its thirds meet at Slade 2022's 1.22 and 1.38 m/s
_SPEED_RANGE_M_S = (0.7, 1.9)
_REST_RANGE_S = (5.0, 10.0)  # Slade 2022
DAILY_BOUT_S = 15.0  # ours, as the median of a log-normal distribution
_BOUT_SPREAD, _BOUT_RANGE_S = 1.0, (3.0, 300.0)
_PACE_S, _PACE_WANDER_M_S = 10.0, 0.03
_STAND_S, _STEP_OFF_S = 2.0, 0.1


def _bout(times_s: np.ndarray, speeds_m_s: np.ndarray, rest_s: float) -> Bout:
    walking = [(_STAND_S + _STEP_OFF_S + at_s, speed) for at_s, speed in zip(times_s, speeds_m_s, strict=True)]
    end_s = walking[-1][0] + _STEP_OFF_S
    return [(_STAND_S, 0.0), *walking, (end_s, 0.0), (end_s + rest_s - _STAND_S, 0.0)]


def steady(speed_m_s: float, seconds: float) -> Bout:
    return _bout(np.array([0, seconds]), np.full(2, speed_m_s), _REST_RANGE_S[0])


def daily(rng: np.random.Generator, median_s: float = DAILY_BOUT_S) -> Iterator[Bout]:
    while True:
        seconds = float(np.clip(median_s * rng.lognormal(0, _BOUT_SPREAD), *_BOUT_RANGE_S))
        times_s = np.linspace(0, seconds, 2 + int(seconds / _PACE_S))
        speeds_m_s = rng.normal(DAILY_M_S.mean, DAILY_M_S.stdev) + rng.normal(0, _PACE_WANDER_M_S, len(times_s))
        yield _bout(times_s, speeds_m_s.clip(*_SPEED_RANGE_M_S), rng.uniform(*_REST_RANGE_S))


def usual_speeds_m_s(edges_m_s: Sequence[float]) -> list[float]:
    """The median of each bin's daily speeds."""
    shares = np.clip([0, *map(DAILY_M_S.cdf, edges_m_s), 1], 1e-3, 1 - 1e-3)
    return [DAILY_M_S.inv_cdf((low + high) / 2) for low, high in itertools.pairwise(shares)]
