"""From the pitch of each segment to joint angles and IMUs, and back. Pitch is anticlockwise seen from the right."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter1d

from exo_runtime.contracts.signals import CHANNELS, GRAVITY_M_S2, JOINTS, SIDES

Series = NDArray[np.float64]
SEGMENTS = ("pelvis", "thigh", "shank", "foot")
_GYRO_DRIFT_S = 1.0  # over longer times, gravity says where a segment points
_STRAIGHT_PERCENTILE = 98
_BETWEEN = dict(zip(JOINTS, itertools.pairwise(SEGMENTS), strict=True))
_RANGES_RAD, _CORNER_RAD = {"knee": (-2.2, 0.0), "ankle": (-0.6, 0.45)}, 0.04


class Limbs(NamedTuple):
    """Of one leg and the pelvis, by segment."""

    pitches_rad: Mapping[str, Series]
    accelerations: Mapping[str, NDArray[np.complex128]]  # as `leg_signals` takes them


def imu_signal(segment: str, what: str, side: str) -> str:
    return CHANNELS[f"{segment}_imu_{what}"].signal(side)


def leg_signals(
    side: str, pitches_rad: Mapping[str, Series], rate_hz: float, accelerations: Mapping[str, NDArray[np.complex128]]
) -> dict[str, Series]:
    """For the segments given. `accelerations` are their IMUs' in m/s², forward + 1j * up; by default there is none."""
    made: dict[str, Series] = {}
    for segment, pitch_rad in pitches_rad.items():
        felt = (accelerations.get(segment, 0j) + 1j * GRAVITY_M_S2) * np.exp(-1j * pitch_rad)
        readings = dict.fromkeys(("gyro_x", "gyro_y", "accel_z"), np.zeros_like(pitch_rad))
        readings |= {"gyro_z": np.gradient(pitch_rad) * rate_hz, "accel_x": felt.real, "accel_y": felt.imag}
        made |= {imu_signal(segment, what, side): values for what, values in readings.items()}
    for joint, (upper, lower) in _BETWEEN.items():
        if upper in pitches_rad and lower in pitches_rad:
            made[f"{side}_{joint}_angle_rad"] = pitches_rad[lower] - pitches_rad[upper]
    return made


def fill_in(
    known: Mapping[str, Series], rate_hz: float, walker: Mapping[str, Limbs] | None = None
) -> dict[str, Series]:
    """Every angle and IMU signal that follows from those known, and with a `walker`'s legs, all the others too.

    Without those, a pelvis that nothing shows is taken to be upright.
    """
    made: dict[str, Series] = {}
    pelvis_rad = (
        _pelvis_rad(known, rate_hz, walker[SIDES[0]].pitches_rad["pelvis"])
        if walker
        else np.zeros(len(next(iter(known.values()))))
    )
    for side in SIDES:
        pitches_rad = {
            segment: _pitch_rad(known, segment, side, rate_hz)
            for segment in SEGMENTS
            if imu_signal(segment, "gyro_z", side) in known
        }
        angles_rad = {joint: known[name] for joint in JOINTS if (name := f"{side}_{joint}_angle_rad") in known}
        pitches_rad.setdefault("pelvis", pelvis_rad)
        _link(pitches_rad, angles_rad)
        if walker:
            _borrow(pitches_rad, angles_rad, walker[side].pitches_rad)
        made |= leg_signals(side, pitches_rad, rate_hz, walker[side].accelerations if walker else {})
        if (knee := f"{side}_knee_angle_rad") in made:  # the IMUs sit askew, but a knee stops when it is straight
            made[knee] = made[knee] - np.percentile(made[knee], _STRAIGHT_PERCENTILE)
    return made


def _pelvis_rad(known: Mapping[str, Series], rate_hz: float, walker_rad: Series) -> Series:
    """It rocks as the recorded thighs and hips say, so that a made-up leg hangs from the same pelvis as a real one."""
    shown = [
        _pitch_rad(known, "thigh", side, rate_hz) - known[hip]
        for side in SIDES
        if (hip := f"{side}_hip_angle_rad") in known and imu_signal("thigh", "gyro_z", side) in known
    ]
    return np.asarray(np.mean(shown, axis=0) - np.mean(shown) + walker_rad.mean()) if shown else walker_rad


def _link(pitches_rad: dict[str, Series], angles_rad: Mapping[str, Series]) -> None:
    """Add the segments that known joints tie to known ones."""
    links = [(joint, upper, lower) for joint, (upper, lower) in _BETWEEN.items() if joint in angles_rad]
    for joint, upper, lower in links:
        if upper in pitches_rad:
            pitches_rad.setdefault(lower, pitches_rad[upper] + angles_rad[joint])
    for joint, upper, lower in reversed(links):
        if lower in pitches_rad:
            pitches_rad.setdefault(upper, pitches_rad[lower] - angles_rad[joint])


def _borrow(pitches_rad: dict[str, Series], angles_rad: Mapping[str, Series], walker_rad: Mapping[str, Series]) -> None:
    """Add the other segments, each at the walker's angle to the one above, as far as the joint below it can bend."""
    for upper, lower in _BETWEEN.values():
        if lower not in pitches_rad:
            pitch_rad = pitches_rad[upper] + walker_rad[lower] - walker_rad[upper]
            for below, (top, bottom) in _BETWEEN.items():
                if top == lower and bottom in pitches_rad:
                    pitch_rad = pitches_rad[bottom] - _limited(pitches_rad[bottom] - pitch_rad, *_RANGES_RAD[below])
            pitches_rad[lower] = pitch_rad
            _link(pitches_rad, angles_rad)


def _limited(angle_rad: Series, low: float, high: float) -> Series:
    """With rounded corners, which keep its rate smooth."""
    over, under = (np.logaddexp(0, beyond / _CORNER_RAD) for beyond in (angle_rad - high, low - angle_rad))
    return np.asarray(angle_rad + _CORNER_RAD * (under - over))


def _pitch_rad(known: Mapping[str, Series], segment: str, side: str, rate_hz: float) -> Series:
    turned_rad = cumulative_trapezoid(known[imu_signal(segment, "gyro_z", side)], dx=1 / rate_hz, initial=0)
    forward, up = (known.get(imu_signal(segment, f"accel_{axis}", side)) for axis in "xy")
    felt = 1.0 if forward is None or up is None else up + 1j * forward
    drift = gaussian_filter1d(felt * np.exp(-1j * turned_rad), _GYRO_DRIFT_S * rate_hz, mode="nearest")
    return np.asarray(turned_rad + np.unwrap(np.angle(drift)))
