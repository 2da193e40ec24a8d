"""The standing pose, and what standing still shows about each IMU."""

import math

import numpy as np
from numpy.typing import NDArray

from exo_runtime.contracts.signals import GRAVITY_M_S2
from exo_runtime.device.device import Device
from exo_runtime.diagnosis.observe import Finding, Recording, observe
from exo_runtime.sensors.imu import PLACES, imu_places

STANDING_S = 0.6
_MOST_SWAY_RAD = 0.05
_MOST_TILT_DEG, _MOST_SLIP_DEG = 30.0, 15.0  # of an IMU with no rotation, and of one that has one
_MOST_GRAVITY_ERROR = 0.15
_MOST_RATE_DEG_S = 4.0


def measure_standing(device: Device) -> tuple[dict[str, float], list[Finding]]:
    """Each joint's angle as its motor counts it, and whether the wearer and the IMUs looked right."""
    recording = observe(device, STANDING_S)
    zeros_rad, findings = standing_angles(device, recording)
    return zeros_rad, findings + [check_imu(place, recording) for place in imu_places(device.sensors)]


def standing_angles(device: Device, recording: Recording) -> tuple[dict[str, float], list[Finding]]:
    findings = []
    for name in device.joints:
        sway_rad = float(np.ptp(recording[f"{name}_angle_rad"]))
        if not sway_rad <= _MOST_SWAY_RAD:
            findings.append(Finding(False, "moving", f"{name} moved by {sway_rad:.2f} rad; stand still and repeat"))
    return {name: float(recording[f"{name}_angle_rad"].mean()) for name in device.joints}, findings


def check_imu(imu: str, recording: Recording, rotation: NDArray[np.float64] | None = None) -> Finding:
    means = np.array([recording[name].mean() for name in PLACES[imu]])
    gravity, rate_deg_s = means[3:] if rotation is None else rotation @ means[3:], math.degrees(abs(means[:3]).max())
    size_m_s2 = float(np.linalg.norm(gravity))
    if not abs(size_m_s2 / GRAVITY_M_S2 - 1) <= _MOST_GRAVITY_ERROR:
        return Finding(
            False,
            "accel_scale",
            f"{imu} reads {size_m_s2:.1f} m/s², not 9.8 (gravity at rest); check the accelerometer's scale and offset",
        )
    tilt_deg = math.degrees(math.acos(min(gravity[1] / size_m_s2, 1.0)))
    steps = "run `exoloop calibrate` and walk when it asks, to find its orientation"
    if rotation is not None and not tilt_deg <= _MOST_SLIP_DEG:
        return Finding(
            False,
            "axes",
            f"{imu} has tilted by {tilt_deg:.0f}° since its orientation on the limb was last calibrated; {steps}",
        )
    if not tilt_deg <= _MOST_TILT_DEG:
        index = int(np.abs(gravity).argmax())
        up = f"{'-' if gravity[index] < 0 else '+'}{'xyz'[index]}"
        return Finding(False, "axes", f"{imu} measures up along {up}, {tilt_deg:.0f}° from +y; {steps}")
    if not rate_deg_s <= _MOST_RATE_DEG_S:
        advice = "stand still, or check its gyro scale and offset"
        return Finding(False, "gyro_offset", f"{imu} reads {rate_deg_s:.1f} deg/s at rest; {advice}")
    return Finding(True, "imu", f"{imu} is upright, within {tilt_deg:.0f}°")
