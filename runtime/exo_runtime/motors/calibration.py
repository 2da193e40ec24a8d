"""What the bench rig found that a motor delivers, and the command that makes up for it."""

import contextlib
import re
from dataclasses import dataclass
from typing import Any

from exo_runtime.contracts.settings import SettingError, setting
from exo_runtime.motors.settings import Motor

GAIN_RANGE = (0.5, 1.5)
_STILL_RAD_S, _MOVING_RAD_S = 0.2, 0.8  # an AK80-9 at rest reports speeds of up to about the first
_SPEED_SMOOTHING = 0.25  # per tick
_VIRTUAL_REMARK = re.compile(r"^[ \t]*\[[ \t]*joints\.(\w+)\.calibration[ \t]*\].*#.* on the VIRTUAL rig", re.M)


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """Motor calibration: delivered = gain x command - friction, up to saturation, at the motor's output shaft."""

    made_for: str  # the motor and gearing that were measured; the file is refused if they no longer match
    # the delivered torque divided by the commanded torque; a value outside 0.5 to 1.5 points to a hardware defect, and
    # is refused
    gain: float
    # friction compensation, at most a tenth of the motor's torque range and half the joint's limit
    friction_nm: float = setting(0.0, low=0, high=100)
    # the largest torque that the motor delivered; it lowers the joint's limit
    saturation_nm: float | None = setting(None, low=0.01, high=1000)
    # whether the calibration was made on a simulated motor; if so, it never raises a command past `limit_nm`
    virtual: bool = False

    def __post_init__(self) -> None:
        if not self.gain > 0:
            fix = "correct the motor's direction or the torque sensor's, and calibrate again"
            raise SettingError(
                "gain",
                f"{self.gain:.3g} has the wrong sign: the measured torque opposed the command, and a calibration "
                f"does not correct that; {fix}",
            )
        if not GAIN_RANGE[0] <= self.gain <= GAIN_RANGE[1]:
            fix = "check the motor's model, the gearing, and the sensor's scale and lever arm"
            raise SettingError("gain", f"{self.gain:.3g} is outside {GAIN_RANGE[0]} to {GAIN_RANGE[1]}; {fix}")


def mark_virtual(device: dict[str, Any], text: str) -> None:
    """The first release marked a virtual calibration by a comment alone. `device` is the TOML of `text`."""
    for name in _VIRTUAL_REMARK.findall(text):
        with contextlib.suppress(KeyError, TypeError):  # the parser says what is wrong with such a file
            device["joints"][name]["calibration"]["virtual"] = True


def identity(motor: Motor, gearing: float) -> str:
    """All that a calibration depends on and a device file can tell."""
    scale = motor.make.describe_scale(motor)
    return f"{motor.model}, {motor.protocol}, ID {motor.id}, {scale}, gearing {gearing:g}"


class Compensation:
    """Friction opposes the shaft's motion, or at rest the latest change of torque.

    What is added for it is continuous in torque and speed, and never more than the friction or the wanted torque:
    zero stays zero, and no command has the other sign.
    """

    def __init__(self, calibration: Calibration) -> None:
        self._gain, self._friction_nm = calibration.gain, calibration.friction_nm
        self._last_nm = self._resting_nm = self._speed_rad_s = 0.0

    def command_nm(self, wanted_nm: float, speed_rad_s: float) -> float:
        """Call once a tick, in the motor's own sign."""
        friction_nm = self._friction_nm
        resting_nm = max(-friction_nm, min(friction_nm, self._resting_nm + 2 * (wanted_nm - self._last_nm)))
        self._last_nm = wanted_nm
        if abs(speed_rad_s) < 1e4:  # a NaN would stay in the average for ever
            self._speed_rad_s += _SPEED_SMOOTHING * (speed_rad_s - self._speed_rad_s)
        self._resting_nm = added_nm = resting_nm
        moving = (abs(self._speed_rad_s) - _STILL_RAD_S) / (_MOVING_RAD_S - _STILL_RAD_S)
        if moving > 0:
            added_nm += min(moving, 1.0) * ((friction_nm if self._speed_rad_s > 0 else -friction_nm) - resting_nm)
        most_nm = abs(wanted_nm)
        return (wanted_nm + max(-most_nm, min(most_nm, added_nm))) / self._gain
