"""A `[joints.NAME]` table of a device file."""

import math
from collections.abc import Container
from dataclasses import dataclass

from exo_runtime.contracts.settings import SettingError, setting
from exo_runtime.motors.cable import Cable, encoder_signals
from exo_runtime.motors.calibration import Calibration, identity
from exo_runtime.motors.settings import Motor

_FINEST_POSE_RAD = 0.04  # nobody stands the same way twice to better than this
_USUAL_GEAR_RATIO = 9.0


@dataclass(frozen=True, kw_only=True)
class Joint:
    """An actuated joint. Its limits apply at the joint, after the gearing."""

    motor: Motor  # the motor that drives it
    limit_nm: float = setting(low=0.05, high=200)  # the most torque at the joint
    # the lowest and the highest angle; an angle outside them is a fault
    angle_range_rad: tuple[float, float] = setting(low=-1000, high=1000)
    speed_limit_rad_s: float = setting(20.0, low=0.1, high=200)  # a higher speed is a fault
    # the fastest that the torque may change, except when the guard takes it away for safety
    slew_limit_nm_s: float = setting(600.0, low=0.1, high=100_000)
    gearing: float = setting(1.0, low=0.05, high=1000)  # revolutions of the motor's output shaft per joint revolution
    calibration: Calibration | None = None  # the motor calibration, from `exoloop rig calibrate`
    cable: Cable | None = None  # for a motor that pulls through a cable

    def __post_init__(self) -> None:
        if not self.angle_range_rad[0] < self.angle_range_rad[1]:
            raise SettingError("angle_range_rad", "give the lower angle first")
        most_nm = self.motor.torque_range_nm * self.gearing
        if self.limit_nm > most_nm:
            raise SettingError(
                "limit_nm",
                f"this motor and gearing can give at most {most_nm:g} Nm at the joint; set limit_nm to {most_nm:g} "
                "or less",
            )
        most_rad_s = self.motor.velocity_range_rad_s / self.gearing
        if self.motor.make.SPEED_WRAPS and self.speed_limit_rad_s >= most_rad_s:
            raise SettingError("speed_limit_rad_s", f"this motor reports up to {most_rad_s:g} rad/s; give less")
        if self.calibration:
            self._check_calibration(self.calibration)

    @property
    def usable_nm(self) -> float:
        """Its limit, or less where its calibration shows that the motor cannot reach that."""
        if not self.calibration:
            return self.limit_nm
        most_nm = self.calibration.gain * self.motor.torque_range_nm
        return min(self.limit_nm, min(most_nm, self.calibration.saturation_nm or most_nm) * self.gearing)

    @property
    def virtual(self) -> bool:
        """Whether its calibration was made on the virtual rig. No command may then exceed `limit_nm`."""
        return bool(self.calibration and self.calibration.virtual)

    @property
    def reach_nm(self) -> float:
        """The most that a motor which matches its calibration is made to deliver."""
        gain = self.calibration.gain if self.calibration and self.virtual else 1.0
        return min(self.usable_nm, self.limit_nm * gain)

    @property
    def widest_pose_rad(self) -> float:
        """The widest tolerance of the pose that still shows one rotor revolution, which power-up can lose."""
        turn_rad = math.tau / ((self.motor.gear_ratio or _USUAL_GEAR_RATIO) * self.gearing)
        return max(0.6 * turn_rad, _FINEST_POSE_RAD)

    @property
    def lowest_nm(self) -> float:
        """The most negative torque that it can be given. A cable cannot push."""
        return 0.0 if self.cable and self.cable.sign > 0 else -self.usable_nm

    @property
    def highest_nm(self) -> float:
        return 0.0 if self.cable and self.cable.sign < 0 else self.usable_nm

    def warnings(self, name: str) -> list[str]:
        """What export should tell the user."""
        found = []
        if self.usable_nm < self.limit_nm:
            short = (
                f"by its calibration {name} can deliver only {self.usable_nm:.3g} Nm of its limit_nm of "
                f"{self.limit_nm:g}"
            )
            found.append(f"{short}; its torque is capped there")
        if self.widest_pose_rad <= _FINEST_POSE_RAD:
            hidden = f"{name} is so highly geared that the standing-pose check may miss a miscounted motor revolution"
            found.append(f"{hidden}; run `exoloop calibrate` after each power-up")
        return [*found, *self.virtual_warnings(name), *self.motor.make.warnings(name, self.motor)]

    def virtual_warnings(self, name: str) -> list[str]:
        fix = "run `exoloop rig calibrate` on the real motor; until then no command exceeds limit_nm"
        return [f"{name}'s calibration was made on the VIRTUAL rig; {fix}"] if self.virtual else []

    def angle_signal(self, name: str, signals: Container[str]) -> str:
        """The best of `signals` for its angle: behind a slack cable, the motor does not know it."""
        own, _ = encoder_signals(name)
        return own if self.cable and own in signals else f"{name}_angle_rad"

    def _check_calibration(self, calibration: Calibration) -> None:
        if calibration.made_for != (ours := identity(self.motor, self.gearing)):
            problem = f"is {calibration.made_for!r}, and this joint has {ours!r}; run `exoloop rig calibrate` on it"
            raise SettingError("calibration.made_for", problem)
        most_nm = min(0.1 * self.motor.torque_range_nm, 0.5 * self.usable_nm / self.gearing)
        if calibration.friction_nm > most_nm:
            problem = f"{calibration.friction_nm:.3g} is over the {most_nm:.3g} Nm that may be compensated"
            raise SettingError("calibration.friction_nm", f"{problem}; look for what rubs or binds")
