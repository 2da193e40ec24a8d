"""The one gate for torque. Controllers propose; this decides. It reads no clock and does no I/O.

OFF ─arm─▶ WAITING ─all inputs and the controller ready─▶ ON ─stop or fault─▶ FADING ─▶ OFF or FAULT
                                                           └──nothing to fade or brake──▶ FAULT ─arm─▶ WAITING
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
from exo_runtime.safety.bounds import Bounds
from exo_runtime.safety.checks import JointCheck, PoseCheck, SensorCheck
from exo_runtime.safety.drum import DrumLimits
from exo_runtime.safety.fade import Fade
from exo_runtime.safety.feet import Wearing
from exo_runtime.safety.limits import GuardLimits
from exo_runtime.safety.timing import times_left_s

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
        self,
        hardware: Hardware[Parts],
        limits: GuardLimits,
        tolerates: Callable[[list[Feed]], bool] = lambda _: False,
        wearing: Wearing | None = None,
    ) -> None:
        """`tolerates` says whether the controller can do without these sensors. With no `wearing`, nobody wears it."""
        device, samples = hardware.device, hardware.samples
        self._limits, self._tolerates, self._lost = limits, tolerates, samples.lost
        self._period_s = 1 / device.rate_hz
        self._joints = [self.JOINT_CHECK(actuator, limits, samples) for actuator in hardware.actuators]
        self._sensors = [self.SENSOR_CHECK(feed, limits) for feed in samples.feeds]
        self._pose = self.POSE_CHECK(self._joints, limits, needed=device.zero == "standing")
        self._has_pose, self._pose_due = hardware.has_pose, True
        self.bounds = Bounds(device.joints if wearing else {}, samples, limits, wearing or Wearing())
        errors_every_s = max(actuator.protocol.ERRORS_EVERY_S for actuator in hardware.actuators)
        self._times_left_s = times_left_s(limits, [feed.spec for feed in samples.feeds], errors_every_s)
        self._nothing_nm = [0.0] * len(self._joints)
        self._drums = [DrumLimits(check, check.joint.cable) if check.joint.cable else None for check in self._joints]
        self.fade = Fade(device.joints)
        self._last_s = -self._period_s
        self._behind_s = self._waited_s = self._ramp = 0.0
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
        self.fade.cut.clear()
        self._enter(State.WAITING)
        return True

    def stop(self) -> None:
        if self.state is State.ON:
            fade_s = self._limits.fade_s
            self.fade.begin(fade_s, fade_s + _PARK_S, leaned_on=[False] * len(self._joints), under_way=False)
            self._enter(State.FADING)
        elif self.state is State.WAITING:
            self._enter(State.OFF)

    def trip(self, fault: Fault, message: str, disobeys: str = "") -> None:
        """`disobeys` names a joint whose motor cannot be relied on to fade its torque."""
        if fault in (Fault.MOTOR_SILENT, Fault.ANGLE_JUMP):
            self._pose.forget()  # it may have lost power, and with it the count of its turns
        if self.state is State.FAULT:
            return
        if self.fault is None or (self.fault in MINOR and fault not in MINOR):
            self.fault = fault
            self.events.append({"event": "fault", "fault": fault.value, "message": message})
        self.fade.cut.add(disobeys)
        if self.enabled:
            self._end_torque(fault)
        else:
            self._enter(State.FAULT)

    def _end_torque(self, fault: Fault) -> None:
        """A wearer may be leaning on a leg in stance, so its torque takes all the time that there is."""
        quick_s = self._limits.fade_s if fault in MINOR else 0.0
        all_s = max(self._times_left_s[fault], quick_s)
        leaned_on = [self.bounds.in_stance(index) for index in range(len(self._joints))]
        self.fade.begin(quick_s, all_s, leaned_on, under_way=self.state is State.FADING)
        if not self.fade.release_in_s:
            self._enter(State.FAULT)
        elif self.state is State.ON:
            self._enter(State.FADING)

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

    def step(
        self, wanted_nm: Sequence[float] | None, now_s: float, waiting_for: str = "", added_nm: Sequence[float] = ()
    ) -> None:
        """Decide `enabled`, `sent_nm` and `command_nm`. `wanted_nm` is None while the controller is not ready.

        `added_nm` is what the low level would add at each joint, to move a cable's drum.
        """
        added_nm = added_nm or self._nothing_nm
        gap_s = now_s - self._last_s
        self._last_s = now_s
        step_s = min(gap_s, _LONGEST_STEP_S) if gap_s >= 0 else 0.0
        self.events += self.bounds.step(self.sent_nm, now_s, step_s)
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
                self._limit(wanted_nm, added_nm, step_s)
        if self.state is State.FADING:
            self._fade(added_nm, gap_s)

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
                fault, message = trouble
                self.trip(fault, message, disobeys="" if fault in MINOR else joint.name)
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
            for drum in filter(None, self._drums):
                drum.reset()
            self._enable_ticks_left = ENABLE_TICKS
            self._enter(State.ON)
        elif not self._waited_s <= _LONGEST_WAIT_S:
            self.trip(Fault.NO_ESTIMATE, f"the controller is not ready after {_LONGEST_WAIT_S:g} s: {waiting_for}")

    def _limit(self, wanted_nm: Sequence[float], added_nm: Sequence[float], step_s: float) -> None:
        if self._enable_ticks_left:
            self._enable_ticks_left -= 1
            return
        self._ramp = min(1.0, self._ramp + step_s / self._limits.ramp_s)
        for index, check in enumerate(self._joints):
            actuator = check.actuator
            last_nm = self.sent_nm[index]
            possible_nm = min(max(wanted_nm[index], actuator.lowest_nm), actuator.highest_nm)  # a cable cannot push
            ramped_nm = self._ramp * possible_nm
            if bounds := self.bounds.joints.get(index):
                self.events += bounds.note_cut(ramped_nm, self._last_s)
            change_nm = clamp(ramped_nm - last_nm, check.joint.slew_limit_nm_s * step_s)
            self._send(index, clamp(last_nm + change_nm, check.limit_nm), added_nm[index], step_s)

    def _fade(self, added_nm: Sequence[float], gap_s: float) -> None:
        scales = self.fade.step(gap_s)
        if scales is None:
            self._enter(State.FAULT if self.fault else State.OFF)
            return
        for index, check in enumerate(self._joints):
            if check.name in self.fade.cut:
                self.sent_nm[index] = 0.0
                self.command_nm[index] = 0.0
            else:
                self._send(index, self.sent_nm[index] * scales[index], added_nm[index], min(gap_s, _LONGEST_STEP_S))

    def _send(self, index: int, joint_nm: float, added_nm: float, step_s: float) -> None:
        """The last steps for any torque: the bounds of this tick, the drum's part, and the limit on the wire."""
        check = self._joints[index]
        lowest_nm = -math.inf
        highest_nm = math.inf
        if bounds := self.bounds.joints.get(index):
            lowest_nm = bounds.lowest_nm
            highest_nm = bounds.highest_nm
        sent_nm = min(max(joint_nm, lowest_nm), highest_nm)
        total_nm = sent_nm
        if drum := self._drums[index]:
            fading = self.state is State.FADING
            total_nm = drum.total_nm(sent_nm, added_nm, (lowest_nm, highest_nm), self._ramp, step_s, fading)
        self.sent_nm[index] = sent_nm
        self.command_nm[index] = clamp(check.actuator.command_nm(total_nm), check.command_limit_nm)

    def _enter(self, state: State) -> None:
        self.state = state
        self.enabled = state in (State.ON, State.FADING)
        if not self.enabled:
            self.sent_nm = [0.0] * len(self._joints)
            self.command_nm = [0.0] * len(self._joints)
        self.events.append({"event": "state", "state": state.name.lower()})


def clamp(value: float, limit: float) -> float:
    if value > limit:
        return limit
    if value < -limit:
        return -limit
    return value
