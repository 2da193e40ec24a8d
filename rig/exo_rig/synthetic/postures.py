"""Movements with both feet on the ground: standing, squatting, lifting, and sitting down and getting up.

A script gives the knees' bend and the trunk's lean at a few instants. The hips then go wherever the body balances.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from exo_rig.synthetic import body
from exo_rig.synthetic.body import SHAPES, SOLE_M, Burden
from exo_rig.synthetic.curves import Real, drift, smooth, smoothstep

_ROUNDING_S = 0.3  # takes the corners off a script's accelerations
_BALANCING_STEPS = 6
_LEG_M = abs(SHAPES["thigh"].end_m + SHAPES["shank"].end_m)  # the two are equally long
_SWAY_HZ = 0.5


class Key(NamedTuple):
    """A posture. The defaults are quiet standing."""

    knee_deg: float = 1.5
    lean_deg: float = 0.0  # of the trunk, forward
    ahead_m: float = 0.035  # of the centre of mass, from the ankles
    right: float = 0.5  # that leg's fraction of the load
    load: float = 0.0  # in the hands, as a fraction of body mass
    seated: float = 0.0
    recline_deg: float = 0.0  # taken off the lean without moving the hips, since a seat holds them


class Variation:
    """Each choice is the usual one or, if the trial is varied, anything in a range."""

    def __init__(self, rng: np.random.Generator, varied: bool) -> None:
        self.rng, self.varied = rng, varied

    def __call__(self, usual: float, low: float, high: float) -> float:
        return self.rng.uniform(low, high) if self.varied else usual + 0.04 * (high - low) * self.rng.uniform(-1, 1)


# One repetition: the time to reach each posture from the one before. It starts from standing and returns to it.
Script = Callable[[Variation], Iterator[tuple[float, Key]]]


def _standing(pick: Variation) -> Key:
    return Key(pick(4, 1.5, 14), pick(0, -14, 2), pick(0.035, -0.03, 0.09), pick(0.5, 0.4, 0.6))


def stand(_: Variation) -> Iterator[tuple[float, Key]]:
    yield 1.0, Key()


def sway(pick: Variation) -> Iterator[tuple[float, Key]]:
    yield pick(1.3, 0.7, 2), Key(pick(8, 2, 20), pick(12, -15, 30), pick(0.07, 0, 0.13), pick(0.5, 0.05, 0.95))
    yield pick(1.4, 0.7, 2), Key(pick(22, 2, 45), pick(0, -15, 15), pick(0.03, -0.01, 0.1), pick(0.5, 0.2, 0.8))
    yield pick(1.3, 0.7, 2), _standing(pick)


def squat(pick: Variation) -> Iterator[tuple[float, Key]]:
    knee_deg, move_s = pick(90, 50, 125), pick(1.75, 0.7, 1.8)
    low = Key(knee_deg, knee_deg * pick(0.4, 0.12, 0.55), pick(0.04, -0.04, 0.1), pick(0.5, 0.38, 0.62))
    yield move_s, low
    if pick.varied and pick.rng.random() < 0.3:
        yield pick(1, 0.2, 1.5), low
    yield move_s * pick(1, 0.8, 1.2), _standing(pick)


def lift(pick: Variation) -> Iterator[tuple[float, Key]]:
    """Something is picked up, held, and put down, with anything from straight knees to a deep crouch."""
    knee_deg, load = pick(60, 10, 115), pick(0.15, 0, 0.3)
    low = Key(knee_deg, pick(80, 65, 95) - 0.3 * knee_deg, pick(0.06, 0.01, 0.12), pick(0.5, 0.3, 0.7))
    for before, after in ((0.0, load), (load, 0.0)):
        yield pick(1.3, 0.8, 1.6), low._replace(load=before)
        yield pick(0.4, 0.25, 0.6), low._replace(load=after)
        yield pick(1.3, 0.8, 1.6), _standing(pick)._replace(load=after)


def lunge(pick: Variation) -> Iterator[tuple[float, Key]]:
    for knee_deg in (pick(45, 25, 75), pick(10, 5, 25)):
        yield pick(1.4, 0.8, 1.8), Key(knee_deg, pick(10, -10, 30), pick(0.05, 0.01, 0.1), pick(0.5, 0.15, 0.85))


def sit_to_stand(pick: Variation, seated_s: float | None = None) -> Iterator[tuple[float, Key]]:
    lean_deg, move_s = pick(42, 18, 50), pick(1.3, 0.6, 1.6)
    # Momentum lets people leave a seat while their weight is still behind their heels.
    edge = Key(pick(92, 78, 112), lean_deg, pick(-0.01, -0.08, 0.03), pick(0.5, 0.4, 0.6))
    landed = edge._replace(seated=1, recline_deg=lean_deg * pick(0.2, 0.1, 0.4))
    resting = landed._replace(recline_deg=lean_deg - pick(0, -12, 15))
    yield move_s, edge
    yield move_s * pick(0.25, 0.15, 0.35), landed
    yield move_s * pick(0.5, 0.4, 0.7), resting
    yield pick(0.8, 0.05, 0.8) if seated_s is None else seated_s, resting
    yield move_s * pick(0.5, 0.4, 0.7), landed
    yield move_s * pick(0.2, 0.15, 0.3), edge
    yield move_s * pick(1, 0.8, 1.1), (up := _standing(pick))
    yield pick(0.6, 0.05, 0.6), up


def sit(pick: Variation) -> Iterator[tuple[float, Key]]:
    return sit_to_stand(pick, seated_s=np.inf)


def keys(script: Script, pick: Variation, time_s: Real, under_way: bool) -> Real:
    """A row for each field of `Key`. Unless it is `under_way`, it has only whole repetitions, between two stands."""
    spare_s = pick.rng.uniform(4, 10) if under_way else 0.0
    total_s = time_s[-1] - time_s[0] + 2 * spare_s
    times_s, postures = [0.0, _ROUNDING_S], [Key(), Key()]
    while times_s[-1] < total_s:
        lasts_s, reached = zip(*script(pick), strict=True)
        durations_s = np.array(lasts_s)
        endless = np.isinf(durations_s)
        durations_s[endless] = max(total_s + spare_s - times_s[-1] - durations_s[~endless].sum() - 1, 0.1)
        if not under_way and times_s[-1] + durations_s.sum() > total_s - 0.5:
            break
        times_s += (times_s[-1] + durations_s.cumsum()).tolist()
        postures += reached
    times_s += [times_s[-1] + 0.5, times_s[-1] + total_s + 1]
    curves = PchipInterpolator(times_s, [*postures, Key(), Key()])(time_s - time_s[0] + spare_s).T
    return np.array([smooth(curve, _ROUNDING_S / (time_s[1] - time_s[0]), moving=True) for curve in curves])


def quiet(samples: int) -> Real:
    """The keys of someone who only stands."""
    return np.repeat(np.array(Key())[:, None], samples, axis=1)


@dataclass(frozen=True)
class Stance:
    """The body at each sample, as it would be if it took no steps."""

    coordinates: Real  # as `strides.both_legs` orders them
    share: Real
    cop_m: Real
    burden: Burden

    def repeated(self, samples: int) -> "Stance":
        """An unburdened stance, played to and fro. It slows before each turn, so that nothing jerks."""
        length = self.share.shape[1]
        at = (length - 1) * (1 - np.cos(np.pi * np.arange(samples) / length)) / 2
        rows = CubicSpline(np.arange(length), np.vstack([self.coordinates, self.share, self.cop_m]), axis=1)(at)
        return Stance(rows[:-4], rows[-4:-2], rows[-2:], body.UNBURDENED)


def balanced(script_keys: Real, stagger_m: float, pick: Variation, rate_hz: float) -> Stance:
    """`stagger_m` is how far the right foot stands ahead of the left."""
    knee_deg, lean_deg, ahead_m, right, load, seated, recline_deg = script_keys
    seated, samples = seated.clip(0, 1), len(seated)
    sway_m = pick(0.002, 0.004, 0.02) * drift(pick.rng, samples, _SWAY_HZ / rate_hz)
    ahead_m = ahead_m + sway_m * smoothstep(1 - knee_deg / 75 * (seated.max() > 0.5))
    burden = Burden(load, pick(0.25, 0.1, 0.35), seated, pick(0.14, 0, 0.22), pick.varied * pick(0, 0, 0.01))
    share = np.stack([1 - right, right])
    ankles_m = np.array([[-0.5], [0.5]]) * stagger_m
    over_m = (share * ankles_m).sum(axis=0) + ahead_m
    reach_m, trunk_rad = _LEG_M * np.cos(np.radians(knee_deg) / 2), -np.radians(lean_deg)
    hip_x_m = over_m.copy()
    for _ in range(_BALANCING_STEPS):
        pose = body.pose(*_legs(hip_x_m, reach_m, trunk_rad, ankles_m))
        centres_m = {name: pose[name].point(shape.centre_m).real for name, shape in SHAPES.items()}
        mass_m = sum(SHAPES[name].mass * np.atleast_2d(x_m).sum(axis=0) for name, x_m in centres_m.items())
        hip_x_m += 1.1 * (over_m - (mass_m + load * (centres_m["pelvis"] + burden.reach_m)) / (1 + load))
    hip_m, trunk_rad, legs_rad = _legs(hip_x_m, reach_m, trunk_rad + np.radians(recline_deg), ankles_m)
    coordinates = np.vstack([hip_m.real, hip_m.imag, trunk_rad, *legs_rad])
    # One foot may press on its heel while the other presses on its toes.
    apart_m = pick(0, 0, 0.025) * drift(pick.rng, samples, _SWAY_HZ / rate_hz) * share[::-1] * [[1], [-1]]
    return Stance(coordinates, share, (ahead_m + apart_m).clip(body.HEEL_M, body.BALL_M), burden)


def _legs(hip_x_m: Real, reach_m: Real, trunk_rad: Real, ankles_m: Real) -> tuple[body.Planar, Real, Real]:
    """The arguments of `body.pose` for flat feet. The hip is as high as the straighter leg, of `reach_m`, allows."""
    squares = np.square(hip_x_m - ankles_m)
    farthest = squares.mean(axis=0) + np.hypot((squares[0] - squares[1]) / 2, 0.1 * np.ptp(ankles_m) ** 2)
    from_ankle_m = hip_x_m + 1j * np.sqrt(np.maximum(reach_m**2 - farthest, 0.01))
    legs_m = from_ankle_m - ankles_m
    line_rad, half_bend_rad = np.angle(legs_m) - np.pi / 2, np.arccos(np.minimum(abs(legs_m) / _LEG_M, 1))
    joints_rad = [line_rad + half_bend_rad - trunk_rad, -2 * half_bend_rad, half_bend_rad - line_rad]
    return from_ankle_m - SOLE_M, trunk_rad, np.array(joints_rad)
