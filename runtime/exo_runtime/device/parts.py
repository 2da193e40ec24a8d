"""The tables of a device file that need no other to be understood."""

from dataclasses import dataclass, field
from typing import Any

from exo_runtime.contracts.settings import SettingError, setting
from exo_runtime.motors.settings import Motor


@dataclass(frozen=True, kw_only=True)
class Bus:
    interface: str
    channel: str
    bitrate: int = setting(1_000_000, low=10_000, high=1_000_000)
    options: dict[str, Any] = field(default_factory=dict)  # passed on to python-can

    def __str__(self) -> str:
        return f"{self.interface}:{self.channel}"


@dataclass(frozen=True, kw_only=True)
class Joint:
    motor: Motor
    limit_nm: float = setting(low=0.05, high=200)
    angle_range_rad: tuple[float, float] = setting(low=-1000, high=1000)
    speed_limit_rad_s: float = setting(20.0, low=0.1, high=200)
    slew_limit_nm_s: float = setting(600.0, low=0.1, high=100_000)
    gearing: float = setting(1.0, low=0.05, high=1000)  # turns of the motor's output shaft per turn of the joint

    def __post_init__(self) -> None:
        if not self.angle_range_rad[0] < self.angle_range_rad[1]:
            raise SettingError("angle_range_rad", "give the lower angle first")
        most_nm = self.motor.torque_range_nm * self.gearing
        if self.limit_nm > most_nm:
            raise SettingError("limit_nm", f"this motor and gearing reach {most_nm:g} Nm; give that or less")
        most_rad_s = self.motor.velocity_range_rad_s / self.gearing
        if self.motor.protocol == "mit" and self.speed_limit_rad_s >= most_rad_s:
            raise SettingError("speed_limit_rad_s", f"this motor reports up to {most_rad_s:g} rad/s; give less")


@dataclass(frozen=True, kw_only=True)
class GuardLimits:
    ramp_s: float = setting(1.5, low=0.05, high=60)
    fade_s: float = setting(0.08, low=0.005, high=2)
    motor_silence_s: float = setting(0.15, low=0.03, high=2)
    sensor_silence_s: float = setting(0.1, low=0.03, high=2)  # also how long one may be frozen or saturated
    stall_s: float = setting(0.15, low=0.03, high=2)  # of the loop or the watchdog
    start_s: float = setting(2.0, low=0.1, high=30)  # for every input to be heard
    pose_tolerance_rad: float = setting(0.26, low=0.01, high=0.35)
    ambient_c: float = setting(25.0, low=-20, high=60)
    winding_derate_c: float = setting(100.0, low=30, high=150)
    winding_trip_c: float = setting(110.0, low=35, high=160)
    driver_trip_c: float = setting(80.0, low=30, high=100)

    def __post_init__(self) -> None:
        if not self.ambient_c < self.winding_derate_c < self.winding_trip_c:
            raise SettingError("winding_derate_c", "must lie between ambient_c and winding_trip_c")
