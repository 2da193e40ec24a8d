"""The one gate for torque. Controllers propose; this decides. It reads no clock and does no I/O.

OFF ─arm─▶ WAITING ─all inputs and the controller ready─▶ ON ─stop, minor fault─▶ FADING ─▶ OFF or FAULT
                                                           └──serious fault──▶ FAULT ─arm─▶ WAITING
"""

import math
from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum
from typing import Any

from exo_runtime.contracts.faults import MINOR, Fault, Trouble
from exo_runtime.contracts.samples import Feed
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.hardware.parts import Parts
from exo_runtime.motors.protocols import ENABLE_TICKS
from exo_runtime.safety.checks import JointCheck, PoseCheck, SensorCheck
from exo_runtime.safety.limits import GuardLimits

_LONGEST_STEP_S = 0.02  # a late tick earns no bigger step of torque; with the motors off, it is no silence either
_LONGEST_WAIT_S = 15.0  # torque must not come as a surprise, long after someone armed
_MOST_BEHIND_S = 0.25
_STARVED_FRACTION = 0.8  # of stall_s: a dead input can take two ticks to show, and two such would be too long
_PARK_S = 0.12  # after the fade of an ordinary stop, for a cable's drum to come to rest


class State(IntEnum):
    OFF = 0
    WAITING = 1
    ON = 2
    FADING = 3
    FAULT = 4


class Guard:
    SENSOR_CHECK, JOINT_CHECK, POSE_CHECK = SensorCheck, JointCheck, PoseCheck

    def __init__(
        self, hardware: Hardware[Parts], limits: GuardLimits, tolerates: Callable[[list[Feed]], bool] = lambda _: False
    ) -> None:
        """`tolerates` says whether the controller can do without these sensors."""
        device, samples = hardware.device, hardware.samples
        self._limits, self._tolerates, self._lost = limits, tolerates, samples.lost
        self._period_s = 1 / device.rate_hz
        self._joints = [self.JOINT_CHECK(actuator, limits, samples) for actuator in hardware.actuators]
        self._sensors = [self.SENSOR_CHECK(feed, limits) for feed in samples.feeds]
        self._pose = self.POSE_CHECK(self._joints, limits, needed=device.zero == "standing")
        self._has_pose, self._pose_due = hardware.has_pose, True
        self._parks = any(joint.cable for joint in device.joints.values())
        self._fading_nm: list[float] = []  # the commands, without what parks a drum
        self._last_s = -self._period_s
        self._behind_s = self._waited_s = self._ramp = self._fade_left_s = 0.0
        self._enable_ticks_left = 0
        self.state = State.OFF
        self.enabled = False  # whether the motors may be enabled
        self.fault: Fault | None = None
        self.events: list[dict[str, Any]] = []
        self.sent_nm = [0.0] * len(self._joints)  # at the joints
        self.command_nm = [0.0] * len(self._joints)  # on the wire

    def arm(self) -> bool:
        """Only a person's request may lead here. Returns whether it was taken."""
        if self.state not in (State.OFF, State.FAULT):
            return False
        self.fault = None
        self._pose_due = True
        self._waited_s = 0.0
        self._lost.clear()
        self._enter(State.WAITING)
        return True

    def stop(self) -> None:
        if self.state is State.ON:
            self._fade_left_s = self._limits.fade_s
            self._fading_nm = self.command_nm
            self._enter(State.FADING)
        elif self.state is State.WAITING:
            self._enter(State.OFF)

    def trip(self, fault: Fault, message: str) -> None:
        if fault in (Fault.MOTOR_SILENT, Fault.ANGLE_JUMP):
            self._pose.forget()  # it may have lost power, and with it the count of its turns
        if self.state is State.FAULT:
            return
        if self.fault and fault in MINOR:  # the torque is fading already
            return
        self.fault = fault
        self.events.append({"event": "fault", "fault": fault.value, "message": message})
        if fault in MINOR and self.enabled:
            self.stop()
        else:
            self._enter(State.FAULT)

    def recall_heat(self, heat_c: Mapping[str, Sequence[float]]) -> None:
        """By joint, the winding's and the housing's temperature that an earlier run left."""
        for joint in self._joints:
            if joint.name in heat_c:
                joint.winding.recall(*heat_c[joint.name])

    def finish(self) -> None:
        """A run that is too short for `start_s` must not pass with an input that was never there."""
        for check in self._never_received():
            self.trip(*check.silence())

    def saturated_ticks(self) -> dict[str, int]:
        return {sensor.name: sensor.saturated_ticks for sensor in self._sensors if sensor.saturated_ticks}

    def step(self, wanted_nm: Sequence[float] | None, now_s: float, waiting_for: str = "") -> None:
        """Decide `enabled`, `sent_nm` and `command_nm`. `wanted_nm` is None while the controller is not ready."""
        gap_s = now_s - self._last_s
        self._last_s = now_s
        step_s = min(gap_s, _LONGEST_STEP_S) if gap_s >= 0 else 0.0
        self._check_stall(gap_s)
        self._check_starvation(gap_s)
        self._check_overload(gap_s)
        self._check_inputs(gap_s, step_s)
        if wanted_nm is not None and not (len(wanted_nm) == len(self._joints) and math.isfinite(sum(wanted_nm))):
            self.trip(Fault.NOT_FINITE, f"the controller asked for {list(wanted_nm)}, not one finite torque per joint")
        if self.state is State.WAITING:
            self._wait(wanted_nm is not None, step_s, waiting_for)
        if self.state is State.ON:
            if wanted_nm is None:
                self.trip(Fault.NO_ESTIMATE, f"the controller has no torque to give: {waiting_for}")
            else:
                self._limit(wanted_nm, step_s)
        if self.state is State.FADING:
            self._fade(gap_s)

    def _check_stall(self, gap_s: float) -> None:
        if self.enabled and not 0 <= gap_s <= self._limits.stall_s:
            self.trip(Fault.LOOP_STALLED, f"the loop did not run for {gap_s * 1e3:.0f} ms; stop other programs")

    def _check_starvation(self, gap_s: float) -> None:
        if self.enabled and not gap_s <= _STARVED_FRACTION * self._limits.stall_s:
            self.trip(Fault.LOOP_OVERLOADED, f"a tick came after {gap_s * 1e3:.0f} ms; stop other programs")

    def _check_overload(self, gap_s: float) -> None:
        if not self.enabled:
            self._behind_s = 0.0
            return
        self._behind_s = max(0.0, self._behind_s + gap_s / 2 - self._period_s)
        if not self._behind_s <= _MOST_BEHIND_S:
            self.trip(Fault.LOOP_OVERLOADED, "the loop misses over half its deadlines; free a core or lower rate_hz")

    def _check_inputs(self, gap_s: float, step_s: float) -> None:
        if self.enabled:  # under torque, every time-out runs in real time
            self._run_checks(gap_s, late_s=gap_s - self._period_s)
        else:
            self._run_checks(step_s, late_s=0.0)

    def _run_checks(self, step_s: float, late_s: float) -> None:
        armed = self.enabled or (self.state is State.WAITING and self._pose.known)
        for joint, command_nm in zip(self._joints, self.command_nm, strict=True):
            if trouble := joint.check(step_s, late_s, armed, command_nm):
                self.trip(*trouble)
        for sensor in self._sensors:
            trouble = sensor.check(step_s, late_s)
            if trouble and sensor.feed not in self._lost:
                self._lose(sensor, trouble)
        if not self._pose.known and all(joint.received for joint in self._joints):
            self._check_pose(step_s)

    def _check_pose(self, step_s: float) -> None:
        self._pose.watch(step_s)
        if not self._pose_due:
            return
        self._pose_due = False
        if trouble := self._pose.confirm(self._has_pose, arming=self.state is State.WAITING):
            self.trip(*trouble)

    def _lose(self, sensor: SensorCheck, trouble: Trouble) -> None:
        """Carry on without it until the next arming, if the device file and the model both allow that."""
        fault, message = trouble
        level = self._limits.lost_sensor_level
        if level and sensor.received and fault in MINOR and self._tolerates([*self._lost, sensor.feed]):
            self._lost.append(sensor.feed)
            self.events.append({"event": "warning", "message": f"{message}; going on at {level:.0%} without it"})
        else:
            self.trip(fault, message)

    def _never_received(self) -> list[JointCheck | SensorCheck]:
        checks: list[JointCheck | SensorCheck] = [*self._joints, *self._sensors]
        return [check for check in checks if not check.received]

    def _wait(self, controller_ready: bool, step_s: float, waiting_for: str) -> None:
        self._waited_s += step_s
        drives_ready = all(joint.actuator.ready for joint in self._joints)
        if controller_ready and drives_ready and not self._never_received():
            self._ramp = 0.0
            self._enable_ticks_left = ENABLE_TICKS
            self._enter(State.ON)
        elif not self._waited_s <= _LONGEST_WAIT_S:
            self.trip(Fault.NO_ESTIMATE, f"the controller is not ready after {_LONGEST_WAIT_S:g} s: {waiting_for}")

    def _limit(self, wanted_nm: Sequence[float], step_s: float) -> None:
        if self._enable_ticks_left:
            self._enable_ticks_left -= 1
            return
        self._ramp = min(1.0, self._ramp + step_s / self._limits.ramp_s)
        for index, check in enumerate(self._joints):
            actuator = check.actuator
            last_nm = self.sent_nm[index]
            possible_nm = min(max(wanted_nm[index], actuator.lowest_nm), actuator.highest_nm)  # a cable cannot push
            ramped_nm = self._ramp * possible_nm
            change_nm = _clamp(ramped_nm - last_nm, check.joint.slew_limit_nm_s * step_s)
            sent_nm = _clamp(last_nm + change_nm, check.limit_nm)
            self.sent_nm[index] = sent_nm
            self.command_nm[index] = _clamp(actuator.command_nm(sent_nm), check.command_limit_nm)

    def _fade(self, gap_s: float) -> None:
        before_s = self._fade_left_s
        self._fade_left_s -= gap_s
        scale = self._fade_left_s / before_s if self._fade_left_s > 0 else 0.0
        self.sent_nm = [torque_nm * scale for torque_nm in self.sent_nm]
        self._fading_nm = [torque_nm * scale for torque_nm in self._fading_nm]
        self.command_nm = self._fading_nm
        if self._parks and not self.fault and self._fade_left_s > gap_s - _PARK_S:
            both = zip(self._joints, self._fading_nm, strict=True)
            self.command_nm = [_clamp(nm + check.actuator.park_nm(), check.command_limit_nm) for check, nm in both]
        elif not scale:
            self._enter(State.FAULT if self.fault else State.OFF)

    def _enter(self, state: State) -> None:
        self.state = state
        self.enabled = state in (State.ON, State.FADING)
        if not self.enabled:
            self.sent_nm = [0.0] * len(self._joints)
            self.command_nm = [0.0] * len(self._joints)
        self.events.append({"event": "state", "state": state.name.lower()})


def _clamp(value: float, limit: float) -> float:
    if value > limit:
        return limit
    if value < -limit:
        return -limit
    return value
