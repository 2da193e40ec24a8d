"""What encoders, IMUs and insoles would read on the moving body."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import signal

from exo_rig.synthetic.body import INSOLE_M, SHAPES, Loads, Pose, acceleration
from exo_rig.synthetic.curves import Real, smoothstep
from exo_rig.synthetic.flaws import Flaws
from exo_rig.synthetic.person import Person
from exo_runtime.contracts import signals
from exo_runtime.contracts.signals import CHANNELS, GRAVITY_M_S2, JOINTS, MOMENTS, SIDES


class Mount(NamedTuple):
    """An IMU on the right side. Roll and yaw are a constant, a swing in degrees, and the phase of its peak."""

    place_m: complex
    roll: tuple[float, float, float]
    yaw: tuple[float, float, float]
    sway_m: float  # sideways, towards the stance foot


class Bearing(NamedTuple):
    """What the sensors feel of a trial besides its pose and loads."""

    phase: Real  # of each leg
    activity: Real  # 0 without steps
    share: Real  # of the load, on each leg
    slope_rad: Real
    turn_rad_s: Real  # to the left
    speed_m_s: Real


MOUNTS = {
    "pelvis": Mount(-0.1 + 0.1j, (0, 3, 0.65), (0, 4, 0.0), 0.02),
    "thigh": Mount(0.02 - 0.25j, (2, 3, 0.15), (-2, 5, 0.2), 0.014),
    "shank": Mount(0.03 - 0.18j, (-3, 3, 0.25), (-4, 6, 0.3), 0.007),
    "foot": Mount(0.06 - 0.065j, (3, 2, 0.8), (-6, 3, 0.3), 0.002),
}
_PIVOTING = {"pelvis": 0.0, "thigh": 0.4, "shank": 0.7, "foot": 1.0}  # of a turn, the part that waits for swing
_MOUNTING_RAD = np.radians(2.0)
_LOADED_N_KG = 0.5  # below this an insole's centre of pressure fades to 0
# Standard deviations: noise on each sample, and a bias that stays with the person.
_GYRO_RAD_S = (0.005, 0.003)
_ACCEL_M_S2 = (0.05, 0.03)
_ANGLE_RAD = (0.0003, 0.005)
_FORCE_FRACTION = (0.01, 0.01)
_COP = (0.003, 0.005)


@cache
def _velocity_filter(rate_hz: float) -> Real:
    return signal.butter(signals.VELOCITY_FILTER_ORDER, signals.VELOCITY_FILTER_HZ, fs=rate_hz, output="sos")


class Sensors:
    """One person's sensors during one trial."""

    def __init__(
        self, person: Person, bearing: Bearing, rate_hz: float, rng: np.random.Generator, flaws: Flaws | None
    ) -> None:
        self._mass_kg, self._rate_hz, self._rng = person.mass_kg, rate_hz, rng
        self._ideal, self._bearing, self._flaws = person.sensor_seed is None, bearing, flaws
        self._own = np.random.default_rng([person.sensor_seed or 0, 1])
        self._turn = bearing.activity * np.exp(2j * np.pi * bearing.phase)

    def read(self, pose: Pose, loads: Loads) -> dict[str, Real]:
        """Every channel and moment, by its signal name."""
        readings = {CHANNELS[name].signal("right"): values for name, values in self._imu(pose, "pelvis", 1)}
        for leg, side in enumerate(SIDES):
            channels = [*self._encoders(pose, leg), *self._insole(loads, leg)]
            for segment in ("thigh", "shank", "foot"):
                channels += self._imu(pose, segment, leg)
            readings |= {CHANNELS[name].signal(side): values for name, values in channels}
            readings |= {MOMENTS[joint].signal(side): loads.moments_nm_kg[joint][leg] for joint in JOINTS}
        return readings

    def _bias(self, size: float) -> float:
        return 0.0 if self._ideal else self._own.normal(0, size)

    def _spoil(self, values: Real, error: tuple[float, float]) -> Real:
        return values if self._ideal else values + self._rng.normal(self._bias(error[1]), error[0], len(values))

    def _rate(self, values: Real) -> Real:
        return np.asarray(np.gradient(values, 1 / self._rate_hz))

    def _wave(self, leg: int, peak_phase: float) -> Real:
        wave: Real = (self._turn[leg] * np.exp(-2j * np.pi * peak_phase)).real
        return wave

    def _encoders(self, pose: Pose, leg: int) -> Iterator[tuple[str, Real]]:
        low_pass = _velocity_filter(self._rate_hz)
        upper_rad = pose["pelvis"].angle_rad
        for joint, segment in zip(JOINTS, list(SHAPES)[1:], strict=True):
            lower_rad = pose[segment].angle_rad[leg]
            angle_rad = self._spoil(lower_rad - upper_rad, _ANGLE_RAD)
            velocity = self._rate(angle_rad)
            yield f"{joint}_angle", angle_rad
            yield f"{joint}_velocity", velocity
            yield f"{joint}_velocity_filt", signal.sosfilt(low_pass, velocity - velocity[0]) + velocity[0]
            upper_rad = lower_rad

    def _insole(self, loads: Loads, leg: int) -> Iterator[tuple[str, Real]]:
        normal_n_kg = (loads.force_n_kg[leg] * np.exp(-1j * self._bearing.slope_rad)).imag.clip(min=0)
        cop_x = (loads.cop_m[leg] - INSOLE_M[0]) / (INSOLE_M[1] - INSOLE_M[0]) - 0.5
        outwards = 0.06 - 0.15 * cop_x - 0.5 * cop_x**2  # along the outer edge, then in towards the big toe
        if self._flaws:
            normal_n_kg, cop_x, outwards = self._flaws.insole(normal_n_kg, cop_x, outwards, leg)
        loaded = smoothstep(normal_n_kg / _LOADED_N_KG)
        yield "insole_force_y", self._mass_kg * normal_n_kg * self._spoil(np.ones_like(cop_x), _FORCE_FRACTION)
        yield "insole_cop_x", loaded * self._spoil(cop_x, _COP).clip(-0.5, 0.5)
        yield "insole_cop_z", loaded * self._spoil(outwards if leg else -outwards, _COP).clip(-0.5, 0.5)

    def _imu(self, pose: Pose, name: str, leg: int) -> Iterator[tuple[str, Real]]:
        """The sensor's frame is its segment's, pitched, then rolled, then yawed."""
        mount, segment, mirror = MOUNTS[name], pose[name], 1 if leg else -1
        pick = slice(None) if name == "pelvis" else leg
        roll, yaw = (
            mirror * np.radians(mean + swing * self._wave(leg, peak)) + self._bias(_MOUNTING_RAD)
            for mean, swing, peak in (mount.roll, mount.yaw)
        )
        axis, flaws, bearing = segment.axis[pick], self._flaws, self._bearing
        place_m = mount.place_m + (flaws.place_m(name) if flaws else 0)
        felt = acceleration(segment.origin_m[pick] + axis * place_m, 1 / self._rate_hz) + 1j * GRAVITY_M_S2
        sideways = acceleration(mirror * mount.sway_m * self._wave(leg, 0.3), 1 / self._rate_hz)
        sideways -= bearing.speed_m_s * bearing.turn_rad_s
        pitch = segment.angle_rad[pick] + self._bias(_MOUNTING_RAD)
        if flaws:
            bend_rad = pose["thigh"].angle_rad[leg] - pose["shank"].angle_rad[leg]
            more_roll, more_yaw, more_pitch = flaws.turning_rad(name, leg, bend_rad)
            roll, yaw, pitch = roll + more_roll, yaw + more_yaw, flaws.smoothed(pitch) + more_pitch
            felt, shake = flaws.shaken(name, leg, felt, bearing.share[leg])
            sideways += shake
        felt *= np.exp(-1j * pitch)
        turning = bearing.turn_rad_s * (1 + _PIVOTING[name] * (1 - 2 * bearing.share[leg]))
        cos_roll, sin_roll, cos_yaw, sin_yaw = np.cos(roll), np.sin(roll), np.cos(yaw), np.sin(yaw)

        def turned(x: Real, y: Real, z: Real) -> list[Real]:
            up, right = cos_roll * y + sin_roll * z, cos_roll * z - sin_roll * y
            return [cos_yaw * x - sin_yaw * right, up, sin_yaw * x + cos_yaw * right]

        gyro = turned(self._rate(roll) + turning * np.sin(pitch), turning * np.cos(pitch), self._rate(pitch))
        gyro[1] += self._rate(yaw)
        for letter, rate, accel in zip("xyz", gyro, turned(felt.real, felt.imag, sideways), strict=True):
            yield f"{name}_imu_gyro_{letter}", self._spoil(rate, _GYRO_RAD_S)
            yield f"{name}_imu_accel_{letter}", self._spoil(accel, _ACCEL_M_S2)
