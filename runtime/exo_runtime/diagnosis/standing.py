"""The standing pose, and what standing still shows about each IMU."""

import math

import numpy as np

from exo_runtime.contracts.signals import GRAVITY_M_S2
from exo_runtime.device.device import Device
from exo_runtime.diagnosis.observe import Finding, Recording, observe

_SECONDS = 0.6
_MOST_SWAY_RAD = 0.05
_MOST_TILT_DEG = 30.0
_MOST_GRAVITY_ERROR = 0.15
_MOST_RATE_DEG_S = 4.0


def measure_standing(device: Device) -> tuple[dict[str, float], list[Finding]]:
    """Each joint's angle as its motor counts it, and whether the wearer and the IMUs looked right."""
    recording = observe(device, _SECONDS)
    findings = []
    for name in device.joints:
        sway_rad = float(np.ptp(recording[f"{name}_angle_rad"]))
        if not sway_rad <= _MOST_SWAY_RAD:
            findings.append(Finding(False, "moving", f"{name} moved by {sway_rad:.2f} rad; stand still and repeat"))
    imus = [name.removesuffix("_accel_y_m_s2") for name in recording if name.endswith("_accel_y_m_s2")]
    findings += [_check_imu(imu, recording) for imu in imus]
    return {name: float(recording[f"{name}_angle_rad"].mean()) for name in device.joints}, findings


def _check_imu(imu: str, recording: Recording) -> Finding:
    gravity = np.array([recording[f"{imu}_accel_{axis}_m_s2"].mean() for axis in "xyz"])
    rate_deg_s = math.degrees(max(abs(recording[f"{imu}_gyro_{axis}_rad_s"].mean()) for axis in "xyz"))
    size_m_s2 = float(np.linalg.norm(gravity))
    if not abs(size_m_s2 / GRAVITY_M_S2 - 1) <= _MOST_GRAVITY_ERROR:
        return Finding(False, "accel_scale", f"{imu} feels {size_m_s2:.1f} m/s², not 9.8; check its scale and offset")
    tilt_deg = math.degrees(math.acos(gravity[1] / size_m_s2))
    if not tilt_deg <= _MOST_TILT_DEG:
        index = int(np.abs(gravity).argmax())
        up = f"{'-' if gravity[index] < 0 else '+'}{'xyz'[index]}"
        seen = f"has up along {up}, {tilt_deg:.0f}° from +y"
        return Finding(False, "axes", f"{imu} {seen}; correct its accel_axes, and gyro_axes to match")
    if not rate_deg_s <= _MOST_RATE_DEG_S:
        advice = "stand still, or check its gyro scale and offset"
        return Finding(False, "gyro_offset", f"{imu} reads {rate_deg_s:.1f} deg/s at rest; {advice}")
    return Finding(True, "imu", f"{imu} is upright, within {tilt_deg:.0f}°")
