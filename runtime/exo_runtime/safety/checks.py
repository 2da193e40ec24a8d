"""The guard's checks on each input. Each asks whether a value is good, since NaN fails every comparison."""

import math
from collections.abc import Sequence

from exo_runtime.contracts.faults import Fault, Trouble
from exo_runtime.contracts.samples import Feed, Samples
from exo_runtime.motors.actuator import Actuator
from exo_runtime.safety.limits import GuardLimits
from exo_runtime.safety.thermal import Winding
from exo_runtime.safety.timing import allowed_silence_s

_HOTTEST_FRACTION = 0.25  # of the torque limit, left just before the winding trips
_STILL_RAD_S, _STILL_S, _WALKING_S = 0.3, 0.25, 2.0


class SensorCheck:
    def __init__(self, feed: Feed, limits: GuardLimits) -> None:
        self.feed, self.name, self._limits = feed, feed.spec.name, limits
        self._allow_silence(allowed_silence_s(limits, feed.spec))
        self.received = False
        self.saturated_ticks = 0
        self._received_s, self._total = -math.inf, math.nan
        self._silent_s = self._frozen_s = self._saturated_s = self._age_s = 0.0

    def _allow_silence(self, limit_s: float) -> None:
        self._limit_s = limit_s
        self._most_age_s = (limit_s - self.feed.spec.period_s) / 2

    def check(self, step_s: float, late_s: float) -> Trouble | None:
        """What a tick reads when it is `late_s` late may be that old already."""
        feed, values, limit_s = self.feed, self.feed.values, self._limit_s
        self._silent_s += step_s
        if values[feed.heard_slot] != self._received_s:
            total = sum(values[feed.start : feed.end])  # the same if the sample is, and NaN if any value is
            self._age_s = min(late_s, self._most_age_s)
            self._frozen_s = self._frozen_s + self._silent_s if total == self._total else self._age_s
            self._total = total
            self.received = True
            self._received_s = values[feed.heard_slot]
            self._silent_s = 0.0
        if values[feed.saturated_slot]:
            self.saturated_ticks += 1
            self._saturated_s += step_s
        else:
            self._saturated_s = 0.0
        if not self._silent_s + self._age_s <= (limit_s if self.received else self._limits.start_s):
            return self.silence()
        if self.received and not math.isfinite(self._total):
            return Fault.NOT_FINITE, f"{self.name} gave a value that is not a possible number; check the sensor"
        if feed.spec.noisy and not self._frozen_s <= limit_s:
            return Fault.SENSOR_FROZEN, f"{self.name} keeps repeating one sample; restart it"
        if not self._saturated_s <= limit_s:
            return Fault.SENSOR_SATURATED, f"{self.name} stays at the end of its range; widen its scale"
        return None

    def silence(self) -> Trouble:
        what = "went silent" if self.received else "never sent a sample"
        rejected = f" ({self.feed.rejected})" if self.feed.rejected else ""
        return Fault.SENSOR_SILENT, f"{self.name} {what}{rejected}; {self.feed.spec.advice}"


class JointCheck:
    def __init__(self, actuator: Actuator, limits: GuardLimits, samples: Samples) -> None:
        self.actuator, self.name, self.joint, self._limits = actuator, actuator.name, actuator.joint, limits
        self._values = samples.values
        self.winding = Winding(self.joint.motor.continuous_nm, limits.ambient_c)
        self._winding_slot = samples.add(f"{self.name}_winding_c")
        self._housing_slot = samples.add(f"{self.name}_housing_c")
        self._received_s, self._silent_s = -math.inf, 0.0
        self.received = False
        self.angle_rad = self.speed_rad_s = math.nan
        self.limit_nm = actuator.limit_nm  # less when the winding is hot
        self.command_limit_nm = actuator.command_limit_nm
        if self.joint.virtual:  # its motor calibration is from the virtual rig, and the real motor may well be sound
            self.command_limit_nm = min(self.command_limit_nm, self.joint.limit_nm / self.joint.gearing)

    def check(self, step_s: float, late_s: float, armed: bool, command_nm: float) -> Trouble | None:
        joint, limits, values, name, actuator = self.joint, self._limits, self._values, self.name, self.actuator
        self.angle_rad = values[actuator.angle_slot]
        self.speed_rad_s = speed_rad_s = values[actuator.velocity_slot]
        driver_c = values[actuator.temperature_slot]
        self._silent_s += step_s
        if values[actuator.received_slot] != self._received_s:
            if not self.received:
                self.winding.start_from(driver_c)
            self.received = True
            self._received_s = values[actuator.received_slot]
            self._silent_s = min(late_s, limits.motor_silence_s / 2)

        winding_c = self.winding.heat(command_nm, step_s)
        values[self._winding_slot] = winding_c
        values[self._housing_slot] = self.winding.housing_c
        self.limit_nm = actuator.limit_nm
        if winding_c > limits.winding_derate_c:
            heat = (winding_c - limits.winding_derate_c) / (limits.winding_trip_c - limits.winding_derate_c)
            self.limit_nm *= 1 - heat * (1 - _HOTTEST_FRACTION)

        if not self._silent_s <= (limits.motor_silence_s if self.received else limits.start_s):
            return self.silence()
        if not self.received:
            return None
        if trouble := self.actuator.trouble(armed):
            return trouble
        if armed and not abs(speed_rad_s) <= joint.speed_limit_rad_s:
            return Fault.OVERSPEED, f"{name} turns at {speed_rad_s:.1f} rad/s, beyond its speed_limit_rad_s"
        if armed and not joint.angle_range_rad[0] <= self.angle_rad <= joint.angle_range_rad[1]:
            advice = "check the motor's direction and zero"
            return Fault.JOINT_RANGE, f"{name} is at {self.angle_rad:.2f} rad, outside its angle_range_rad; {advice}"
        if not winding_c < limits.winding_trip_c:
            return Fault.OVERHEATED, f"{name}'s winding is estimated at {winding_c:.0f} °C; let it cool"
        if driver_c >= limits.driver_trip_c:  # NaN passes here: older firmware sends no temperature
            return Fault.OVERHEATED, f"{self.actuator.describe_temperature(driver_c)}; let it cool"
        return None

    def silence(self) -> Trouble:
        motor, what = self.joint.motor, "stopped answering" if self.received else "never answered"
        advice = "check power, wiring and termination, then run `exoloop doctor`"
        return Fault.MOTOR_SILENT, f"{self.name} (ID {motor.id}, {motor.protocol}) {what}; {advice}"


class PoseCheck:
    """After power-up a geared encoder can be a turn of its rotor out, which shows while the wearer stands upright."""

    def __init__(self, joints: Sequence[JointCheck], limits: GuardLimits, needed: bool) -> None:
        self._needed = needed
        self.known = not needed
        self._tolerances_rad = {check: min(limits.pose_tolerance_rad, check.joint.widest_pose_rad) for check in joints}
        self._stood: set[JointCheck] = set()  # those that were at the pose at the start, and whenever at rest since
        self._started = False
        self._still_s = self._moving_s = 0.0

    def forget(self) -> None:
        self.known = not self._needed
        self._started = True
        self._stood = set()

    def watch(self, step_s: float) -> None:
        """Call on each tick until the pose is known, once every motor has answered."""
        still = all(abs(check.speed_rad_s) <= _STILL_RAD_S for check in self._tolerances_rad)
        self._still_s = self._still_s + step_s if still else 0.0
        self._moving_s += step_s
        if not self._started:
            self._started = True
            self._stood = {*self._tolerances_rad} - {*self._away()}
        elif self._still_s >= _STILL_S:
            self._moving_s = 0.0
            self._stood -= {check for check in self._away() if not check.joint.cable}  # a loose drum rests anywhere

    def confirm(self, stored: bool, arming: bool) -> Trouble | None:
        """At arming the wearer must stand at the pose, or have walked off from it."""
        if not arming:
            return None
        walking = self._moving_s >= _WALKING_S
        excused = {check for check in self._stood if walking or check.joint.cable}
        away = [check for check in self._away() if check not in excused]
        if stored and not away:
            self.known = True
            return None
        seen = f"{away[0].name} is {away[0].angle_rad:.2f} rad from it" if stored else "none is stored"
        advice = "stand upright to arm, and run `exoloop calibrate` after each power-up"
        return Fault.POSE_UNKNOWN, f"the standing pose is not confirmed: {seen}; {advice}"

    def _away(self) -> list[JointCheck]:
        return [check for check, most_rad in self._tolerances_rad.items() if not abs(check.angle_rad) <= most_rad]
