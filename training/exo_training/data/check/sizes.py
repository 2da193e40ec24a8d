"""Mistakes that show in one sensor's size: a wrong unit, a dead or clipped sensor, an IMU on its side.

A wrong unit is put right in the leg, so that the later checks still work and do not report it again.
"""

import math
from collections.abc import Iterator

import numpy as np

from exo_runtime.contracts import signals
from exo_training.data.check.legs import ALL_CHANNELS, Leg, Suspicion, columns_of, peak, quantile, spread
from exo_training.data.streams import Doubles, runs

_DEG_PER_RAD = 180 / math.pi
_IMUS = [sensor for sensor in signals.SENSORS if sensor.endswith("_imu")]
_SHAKEN = 0.5  # in gait, the size of a segment's acceleration ranges over more than this fraction of its median
_MOVED_RAD = math.radians(15)
# A column in radians stays below these, and a moving leg in degrees does not.
_RADIANS = 3.2
_RADIANS_S = 25.0
_PELVIS_RADIANS_S = 4.0
_STILL_RADIANS = 0.4  # without an IMU to tell: quiet standing in degrees may range over less than this
_IN_G_M_S2 = 4.5
_IN_MG_M_S2 = 200.0
_MOST_DEG = 200.0
_MOST_DEG_S = 5000.0
_MOST_SWING_DEG = 240.0  # a sprinter's foot turns by about 200
_SWINGING_RAD_S = 0.3  # well above any bias
_MOST_NM_KG = 8.0
_LEAST_GAIT_NM_KG = 0.06
_LEAST_GAIT_N = 50.0
_MOST_COP = 1.5
_CLIPPED_FRACTION = 0.01
_CLIPPED_RAD_S = math.radians(100)


def size_suspicions(leg: Leg, side: str, mass_kg: float) -> Iterator[Suspicion]:
    yield from _dead_sensors(leg, side)
    shaken = {imu: _is_shaken(leg, imu) for imu in _IMUS if _triad(leg, imu, "accel")}
    # Neither test depends on a unit's being right, but for an angle that is plainly in degrees.
    striding = any(shaken[imu] for imu in shaken if imu != "pelvis_imu")
    bending = any(spread(leg[name]) > _MOVED_RAD for name in ("hip_angle", "knee_angle") if name in leg)
    for imu in _IMUS:
        yield from _accelerometer(leg, side, imu)
        yield from _gyro(leg, side, imu, shaken.get(imu, bending and imu in ("thigh_imu", "shank_imu")))
    for joint in signals.JOINTS:
        yield from _encoder(leg, side, joint, striding if shaken else None)
        yield from _moment(leg, side, f"{joint}_moment", mass_kg, striding and bending)
    yield from _insole(leg, side, striding and bending)


def _triad(leg: Leg, imu: str, quantity: str) -> list[str]:
    names = [f"{imu}_{quantity}_{axis}" for axis in "xyz"]
    return names if all(name in leg for name in names) else []


def _size(leg: Leg, names: list[str]) -> Doubles:
    return np.asarray(np.linalg.norm([leg[name] for name in names], axis=0))


def _is_shaken(leg: Leg, imu: str) -> bool:
    size = _size(leg, _triad(leg, imu, "accel"))
    return spread(size) > _SHAKEN * quantile(size, 0.5)


def _wrong_unit(leg: Leg, side: str, names: list[str], factor: float, problem: str, evidence: str) -> Suspicion:
    for name in names:
        leg[name] = leg[name] * factor
    return Suspicion("unit", columns_of(names, side), problem, evidence)


def _dead_sensors(leg: Leg, side: str) -> Iterator[Suspicion]:
    for sensor in signals.SENSORS:
        names = [name for name, channel in ALL_CHANNELS.items() if name in leg and channel.sensor == sensor]
        if names and all(np.nanmin(leg[name]) == np.nanmax(leg[name]) for name in names):
            problem = "never changes; if the sensor was lost, leave its cells empty"
            yield Suspicion("dead", columns_of(names, side), problem, f"always {leg[names[0]][0]:g}")
            for name in names:
                del leg[name]


def _accelerometer(leg: Leg, side: str, imu: str) -> Iterator[Suspicion]:
    if not (names := _triad(leg, imu, "accel")):
        return
    usual = quantile(_size(leg, names), 0.5)
    evidence = f"its median size is {usual:.3g}"
    if usual < _IN_G_M_S2:
        problem = "looks like g, or lacks gravity; it must be in m/s2, and read 9.8 at rest"
        yield _wrong_unit(leg, side, names, signals.GRAVITY_M_S2, problem, evidence)
    elif usual > _IN_MG_M_S2:
        yield _wrong_unit(leg, side, names, 1e-2, "looks like mg or raw counts; it must be in m/s2", evidence)
    mean = np.array([np.nanmean(leg[name]) for name in names])
    upward = mean[1] / max(float(np.linalg.norm(mean)), 1e-9)
    if upward < (0.3 if imu == "shank_imu" else -0.5):  # other segments may lie level for a whole trial
        problem = "does not show gravity along +y; the axes must be x forward, y up, z right"
        yield Suspicion("axes", columns_of(names, side), problem, f"y has {upward:+.2f} of the mean")


def _gyro(leg: Leg, side: str, imu: str, moving: bool) -> Iterator[Suspicion]:
    if not (names := _triad(leg, imu, "gyro")):
        return
    fastest = peak(_size(leg, names)) * _DEG_PER_RAD
    evidence = f"its peak is {fastest:.3g}"
    if moving and fastest < (_PELVIS_RADIANS_S if imu == "pelvis_imu" else _RADIANS_S):
        yield _wrong_unit(
            leg, side, names, _DEG_PER_RAD, "looks like radians per second; it must be in deg/s", evidence
        )
    elif fastest > _MOST_DEG_S:
        yield _wrong_unit(leg, side, names, 1 / _DEG_PER_RAD, "is too large for deg/s", evidence)
    elif (widest := _widest_swing_deg(leg["time_s"], leg[names[2]])) > _MOST_SWING_DEG:
        problem = "rotates further than a leg can, so it reads too high; check the gyro's range and scale"
        yield Suspicion("unit", columns_of(names, side), problem, f"one swing adds up to {widest:.0f} degrees")
        for name in names:  # by how much is not known
            del leg[name]
        return
    for name in names:
        size = np.abs(leg[name])
        most = np.nanmax(size)
        if most > _CLIPPED_RAD_S and (size >= 0.9999 * most).sum() > max(_CLIPPED_FRACTION * len(size), 10):
            problem = "is clipped; set the IMU to a wider range"
            yield Suspicion(
                "clipped", columns_of([name], side), problem, f"it stays at {most * _DEG_PER_RAD:.0f} deg/s"
            )


def _widest_swing_deg(time_s: Doubles, rate_rad_s: Doubles) -> float:
    turned_rad = np.r_[0, np.cumsum(np.nan_to_num(rate_rad_s) * np.gradient(time_s))]
    swings = np.concatenate([runs(sign * rate_rad_s > _SWINGING_RAD_S) for sign in (-1, 1)])
    return float(np.abs(np.diff(turned_rad[swings])).max(initial=0) * _DEG_PER_RAD)


def _encoder(leg: Leg, side: str, joint: str, striding: bool | None) -> Iterator[Suspicion]:
    if (name := f"{joint}_angle") not in leg:
        return
    widest = peak(leg[name]) * _DEG_PER_RAD
    evidence = f"its peak is {widest:.3g}"
    moving = spread(leg[name]) * _DEG_PER_RAD > _STILL_RADIANS or bool(striding)
    if widest < _RADIANS and moving and (striding is not False or _thigh_tilts(leg)):
        yield _wrong_unit(leg, side, [name], _DEG_PER_RAD, "looks like radians; it must be in degrees", evidence)
    elif widest > _MOST_DEG:
        yield _wrong_unit(leg, side, [name], 1 / _DEG_PER_RAD, "is too large for degrees", evidence)
    rate = peak(np.diff(leg[name]) / np.diff(leg["time_s"]))
    for velocity in (f"{joint}_velocity", f"{joint}_velocity_filt"):
        if velocity in leg and spread(leg[name]) > _MOVED_RAD and (ratio := peak(leg[velocity]) / rate) < 0.1:
            problem, evidence = "looks like radians per second; it must be in deg/s", f"{ratio:.3f} of the angle's rate"
            yield _wrong_unit(leg, side, [velocity], _DEG_PER_RAD, problem, evidence)


def _thigh_tilts(leg: Leg) -> bool:
    """As in a squat, which is too smooth to shake an accelerometer."""
    return "thigh_imu_accel_x" in leg and spread(leg["thigh_imu_accel_x"]) > 0.6 * signals.GRAVITY_M_S2


def _moment(leg: Leg, side: str, name: str, mass_kg: float, striding: bool) -> Iterator[Suspicion]:
    if name not in leg:
        return
    largest = peak(leg[name])
    evidence = f"its peak is {largest:.3g}"
    if largest > _MOST_NM_KG:
        yield _wrong_unit(leg, side, [name], 1 / mass_kg, "looks like Nm; it must be in Nm/kg", evidence)
    elif striding and largest < _LEAST_GAIT_NM_KG:
        problem = "is too small for Nm/kg; it may be divided by body mass twice, or be 0 where it should be empty"
        yield _wrong_unit(leg, side, [name], mass_kg, problem, evidence)


def _insole(leg: Leg, side: str, striding: bool) -> Iterator[Suspicion]:
    if striding and (name := "insole_force_y") in leg and (largest := peak(leg[name])) < _LEAST_GAIT_N:
        problem = "looks like body weights or N/kg; it must be in N"
        yield _wrong_unit(leg, side, [name], 1, problem, f"its peak is {largest:.3g}")
    for name in ("insole_cop_x", "insole_cop_z"):
        if name in leg and (largest := peak(leg[name])) > _MOST_COP:
            yield _wrong_unit(leg, side, [name], 1, "must be a fraction of the insole", f"its peak is {largest:.3g}")
