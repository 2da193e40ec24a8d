"""The `[guard]` table of a device file."""

from dataclasses import dataclass

from exo_runtime.contracts.settings import SettingError, setting

_TRIPPING_NM, _LONGEST_FOOT_M, _WHIPPING_RAD_S = 10.0, 0.3, 8.0


@dataclass(frozen=True, kw_only=True)
class GuardLimits:
    ramp_s: float = setting(1.5, low=0.05, high=60)  # the torque ramps up over this time after arming
    fade_s: float = setting(0.08, low=0.005, high=2)  # it fades over this time after a stop
    # an ankle's plantarflexion torque is at most this lever arm times the force on its insole
    ankle_lever_m: float = setting(0.16, low=0.01, high=10)
    # the plantarflexion torque that an ankle may have at any time, even in swing
    ankle_swing_nm: float = setting(3.0, low=0, high=200)
    toe_off_margin_s: float = setting(0.025, low=0, high=0.1)  # plantarflexion torque ends this long before toe-off
    # an unloaded joint that its motor drives past this speed, and past that of its latest swings, loses its torque
    runaway_rad_s: float = setting(6.5, low=1, high=200)
    motor_silence_s: float = setting(0.15, low=0.03, high=2)  # a motor that is silent for this long is a fault
    # a sensor that is silent, frozen or saturated for this long is a fault
    sensor_silence_s: float = setting(0.1, low=0.03, high=2)
    # the fraction of assistance to keep after losing a sensor that the model can do without; with 0, that is a fault
    lost_sensor_level: float = setting(0.0, low=0, high=1)
    stall_s: float = setting(0.15, low=0.03, high=2)  # a loop or watchdog that stalls for this long is a fault
    start_s: float = setting(2.0, low=0.1, high=30)  # every motor and sensor must send data this soon after the start
    # at arming, each joint must be this near its standing angle
    pose_tolerance_rad: float = setting(0.26, low=0.01, high=0.35)
    ambient_c: float = setting(25.0, low=-20, high=60)  # the air temperature, for the winding's thermal model
    winding_derate_c: float = setting(100.0, low=30, high=150)  # the torque limit falls once the winding is this hot
    winding_trip_c: float = setting(110.0, low=35, high=160)  # a winding that is this hot is a fault
    driver_trip_c: float = setting(80.0, low=30, high=100)  # a drive that reports this temperature is a fault
    # the torque fades if no message from the hold-to-run button arrives for this long
    hold_s: float = setting(0.15, low=0.1, high=2)
    # if the live view is the only way to stop a run, the torque ends once its process, or the browser from which the
    # run was armed, has been silent for this long
    operator_silence_s: float = setting(3.0, low=0.5, high=60)
    stop_pin: int | None = setting(None, low=0, high=511)  # the BCM number of a normally-closed button to ground
    # the BCM number of a pin that toggles on each tick; a timer on it can cut the motors' power when the toggling stops
    heartbeat_pin: int | None = setting(None, low=0, high=511)
    gpio_chip: str = ""  # the GPIO chip's label or device path, if the computer is not a Raspberry Pi

    def warnings(self) -> list[str]:
        """What export should say of the limits that follow the samples, where they have been loosened."""
        found = []
        if self.ankle_swing_nm > _TRIPPING_NM:
            found.append(f"guard.ankle_swing_nm allows {self.ankle_swing_nm:g} Nm in swing, which can trip the wearer")
        if self.ankle_lever_m > _LONGEST_FOOT_M:
            found.append("guard.ankle_lever_m is longer than a foot, so the load hardly limits an ankle's torque")
        if self.runaway_rad_s > _WHIPPING_RAD_S:
            found.append(f"guard.runaway_rad_s lets a motor drive an empty frame to {self.runaway_rad_s:g} rad/s")
        return found

    def __post_init__(self) -> None:
        if not self.ambient_c < self.winding_derate_c < self.winding_trip_c:
            raise SettingError("winding_derate_c", "must lie between ambient_c and winding_trip_c")
        if self.stop_pin is not None and self.stop_pin == self.heartbeat_pin:
            raise SettingError("heartbeat_pin", "is the same pin as stop_pin; use two different pins")
