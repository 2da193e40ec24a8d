"""What moving the joints by hand shows: sensors that measure the same motion must agree on its size and sign."""

import numpy as np
from numpy.typing import NDArray

from exo_runtime.device.device import Device
from exo_runtime.diagnosis.observe import Finding, observe
from exo_runtime.loop.host import Host

_SPAN_TICKS = 20  # long enough that a tick's jitter does not matter
_LEAST_TRAVEL_RAD = 0.3
_MOST_MOTOR_ERROR, _MOST_GYRO_ERROR = 0.1, 0.3


def check_motion(device: Device, seconds: float, host: Host) -> list[Finding]:
    recording, findings = observe(device, seconds, host=host), []
    for name, joint in device.joints.items():
        angle_rad = recording[f"{name}_angle_rad"]
        if len(angle_rad) <= _SPAN_TICKS or np.ptp(angle_rad) < _LEAST_TRAVEL_RAD:
            findings.append(
                Finding(
                    False,
                    "not_moved",
                    f"{name} hardly moved, so its speed could not be checked; run the command again, and move the "
                    "joint to and fro by hand meanwhile",
                )
            )
            continue
        ratio = _rate_ratio(recording["time_s"], angle_rad, recording[f"{name}_velocity_rad_s"])
        fix = "check its pole_pairs and gear_ratio"
        if joint.motor.make.CODES_SPEED and ratio > 0:
            fix = f"set velocity_range_rad_s to about {joint.motor.velocity_range_rad_s / ratio:.1f}"
        findings.append(_agreement("velocity_range", f"{name}'s reported speed", ratio, _MOST_MOTOR_ERROR, fix))
        shank, thigh = (name.replace("knee", f"{segment}_imu_gyro_z_rad_s") for segment in ("shank", "thigh"))
        if shank in recording and thigh in recording:
            ratio = _rate_ratio(recording["time_s"], angle_rad, recording[shank] - recording[thigh])
            fix = "check the motor's direction, and both IMUs' gyro_axes and gyro scale"
            findings.append(_agreement("gyro_scale", f"{name}'s speed by its IMUs", ratio, _MOST_GYRO_ERROR, fix))
    return findings


def _rate_ratio(time_s: NDArray[np.float64], angle_rad: NDArray[np.float64], rate_rad_s: NDArray[np.float64]) -> float:
    """A measured rate over the true one, by comparing its integral with the change of angle."""
    integral_rad = np.cumsum(rate_rad_s * np.diff(time_s, prepend=time_s[0]))
    claimed, turned = (series[_SPAN_TICKS:] - series[:-_SPAN_TICKS] for series in (integral_rad, angle_rad))
    return float(claimed @ turned / (turned @ turned))


def _agreement(code: str, what: str, ratio: float, tolerance: float, fix: str) -> Finding:
    ok = abs(ratio - 1) <= tolerance
    return Finding(
        ok, code, f"{what} is {ratio:.2f} times the rate of change of its angle" + ("" if ok else f"; {fix}")
    )
