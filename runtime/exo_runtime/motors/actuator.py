"""One joint's motor. Direction, gearing, calibration, zero pose and unwrapping are applied only here."""

import math
from typing import Any

from exo_runtime.contracts.faults import Fault, Trouble
from exo_runtime.contracts.layouts import MotorPlan
from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.wiring import Frame, Release, Wiring
from exo_runtime.motors.calibration import Compensation
from exo_runtime.motors.drive_state import DriveState
from exo_runtime.motors.joint import Joint
from exo_runtime.motors.protocols import Reading

READINGS = ("angle_rad", "velocity_rad_s", "reported_nm", "driver_c", "error", "heard_s")
_SWITCHED_OFF = -1  # an error code of our own
_SWITCH_ON_S = 0.5  # for a drive to say that it is enabled
_TOP_SPEED_FRACTION = 0.98  # of the most that a drive can report
_LARGEST = 1e6  # of a reading in any unit; a drive that sends floats can send anything


class Actuator:
    def __init__(self, name: str, joint: Joint, samples: Samples, zero_rad: float = 0.0) -> None:
        """`zero_rad` is the joint angle, as the motor counts it, that is to read as zero."""
        self.name, self.joint = name, joint
        self.limit_nm = joint.usable_nm  # at the joint
        self.lowest_nm, self.highest_nm = joint.lowest_nm, joint.highest_nm
        # Nothing is added for friction: the limit must hold even if the friction is gone.
        gain = joint.calibration.gain if joint.calibration else 1.0
        self.command_limit_nm = min(self.limit_nm / joint.gearing / gain, joint.motor.torque_range_nm)
        self._compensation = Compensation(joint.calibration) if joint.calibration else None
        self.protocol = joint.motor.make(joint.motor, self.command_limit_nm)
        self._samples, self._values = samples, samples.values
        self.start = samples.add(*(f"{name}_{reading}" for reading in READINGS))
        self._readings = slice(self.start, self.start + len(READINGS))
        self.angle_slot = samples.slot(f"{name}_angle_rad")
        self.velocity_slot = samples.slot(f"{name}_velocity_rad_s")
        self.temperature_slot = samples.slot(f"{name}_driver_c")
        self.error_slot = samples.slot(f"{name}_error")
        self.received_slot = samples.slot(f"{name}_heard_s")
        samples[f"{name}_heard_s"] = -math.inf
        self.ratio = joint.motor.direction * joint.gearing  # motor turns per joint turn
        self.zero_rad = zero_rad
        self._near_rad = 0.0  # the latest angle that was a number
        self._enabled = False
        self._sent_count = 0
        self.released_s = -math.inf  # when it last answered in a way that shows no torque
        setup = self.protocol.setup
        self._state = DriveState(name, setup, samples) if setup else None
        self._speed_range_slot = samples.slots.get(f"{name}_drive_velocity_range_rad_s")
        self._watches_speed = self.protocol.CODES_SPEED and not self.protocol.SPEED_WRAPS
        self._on_by_s: float | None = None  # when it must have said that it is enabled
        self._timed_out = False
        self._notes: list[dict[str, Any]] = []
        self._layouts = None if ":" in joint.motor.protocol else self.protocol.layouts
        # 1 while it runs as those layouts describe, so that generated code may speak for it. That code reads this byte.
        self.steady = bytearray(1)

    @property
    def ready(self) -> bool:
        """Whether its drive may be enabled."""
        return self._state is None or self._state.ready

    def wire(self, wiring: Wiring) -> None:
        wiring.on_can_where(self.joint.motor.bus, self.protocol.hears, self._hear)
        wiring.releases[self.joint.motor.bus].append(Release(self.protocol.release, not self.protocol.enable))
        self._notes = wiring.notes

    def plan(self, number: int) -> MotorPlan | None:
        """What generated code must know, if its make is built in and has layouts."""
        period_rad, bus = self.protocol.position_period_rad, self.joint.motor.bus
        return self._layouts and MotorPlan(self.name, number, bus, self.start, self.ratio, period_rad, self._layouts)

    def _hear(self, can_id: int, payload: bytes, now_s: float) -> None:
        reading = self.protocol.read(can_id, payload)
        if reading is None:
            if self.protocol.pending or self.protocol.layouts != self._layouts:
                self.steady[0] = False
            return
        position_rad, velocity_rad_s, torque_nm, driver_c, error, on, released = reading
        if self._enabled:
            error = error or (self._check_still_on(on, now_s) if on is not None else 0)
            sound = not error and on is not False and self._sent_count >= len(self.protocol.enable)
            self.steady[0] = sound and self.protocol.layouts == self._layouts
        else:
            self.released_s = now_s if released else self.released_s
            self._timed_out = error in self.protocol.TIMEOUT_ERRORS
            error = 0 if self._timed_out else error  # as it should, after any run that has ended
            if self._state:
                self._follow_setup(self._state, reading, now_s)
                if self._state.waiting and not self.protocol.scaled:
                    return
        period_rad, ratio, values = self.protocol.position_period_rad, self.ratio, self._values
        if math.isfinite(values[self.angle_slot]):
            self._near_rad = values[self.angle_slot]
        if abs(position_rad) < _LARGEST:
            turns = round(((self._near_rad + self.zero_rad) * ratio - position_rad) / period_rad)
            angle_rad = (position_rad + period_rad * turns) / ratio - self.zero_rad
        else:
            angle_rad = math.nan
        velocity_rad_s = velocity_rad_s / ratio if abs(velocity_rad_s) < _LARGEST else math.nan
        torque_nm = torque_nm * ratio if abs(torque_nm) < _LARGEST else math.nan
        driver_c = driver_c if abs(driver_c) < _LARGEST else math.nan
        if values[self.received_slot] == now_s:
            error = error or int(values[self.error_slot])  # the guard has not yet seen the previous reply
        values[self._readings] = angle_rad, velocity_rad_s, torque_nm, driver_c, error, now_s

    def _check_still_on(self, on: bool, now_s: float) -> int:
        if on or self._on_by_s is None:
            self._on_by_s = now_s if on else now_s + _SWITCH_ON_S
        return _SWITCHED_OFF if not on and now_s >= self._on_by_s else 0

    def _follow_setup(self, state: DriveState, reading: Reading, now_s: float) -> None:
        state.update(reading.released and not self._timed_out, now_s)
        if registers := state.news():
            told = ", ".join(f"{key} {value:g}" for key, value in registers.items())
            message = f"{self.name}'s drive has {told}"
            self._notes.append({"event": "note", "message": message, "joint": self.name, "drive": registers})

    def trouble(self, armed: bool) -> Trouble | None:
        """What the drive says is wrong. It reads the samples alone, so that a replay finds the same."""
        name, values = self.name, self._values
        if (error := values[self.error_slot]) != 0:
            return Fault.DRIVER_ERROR, self._describe_error(error)
        if armed and self._state and (problem := self._state.problem()):
            return Fault.DRIVER_ERROR, f"will not arm: {problem}"
        if armed and self._watches_speed:
            slot = self._speed_range_slot
            most_rad_s = self.joint.motor.velocity_range_rad_s if slot is None else values[slot]
            if abs(values[self.velocity_slot] * self.ratio) >= _TOP_SPEED_FRACTION * most_rad_s > 0:
                seen = f"{name} has reached the highest speed that its motor can report"
                return Fault.OVERSPEED, f"{seen}, {most_rad_s:g} rad/s"
        return None

    def _describe_error(self, error: float) -> str:
        late = "check its cable and its power, and stop other programs"
        if error == _SWITCHED_OFF:
            return f"{self.name}'s driver is off, as after its time-out or a loss of power; {late}"
        what = self.protocol.describe_error(int(error)) if math.isfinite(error) else "an unreadable error"
        advice = late if error in self.protocol.TIMEOUT_ERRORS else "power it off and check"
        return f"{self.name}'s driver reports {what}; {advice}"

    def describe_temperature(self, driver_c: float) -> str:
        return f"{self.name}'s driver reports {self.protocol.describe_temperature(driver_c)}"

    def poll(self) -> Frame | None:
        """This tick's frame for one who only looks on. It changes as little in the drive as its make allows."""
        self._sent_count += 1
        return self.protocol.poll(self._sent_count - 1)

    def command_nm(self, joint_nm: float) -> float:
        """What the motor must be told, to put a torque on the joint. The guard calls it once a tick."""
        if self._compensation is None:
            return joint_nm / self.ratio
        return self._compensation.command_nm(joint_nm / self.ratio, self._values[self.velocity_slot] * self.ratio)

    def frame(self, enabled: bool, command_nm: float) -> Frame:
        """This tick's frame. Only the guard's decision may be passed in."""
        enabled = enabled and (self._enabled or self.ready)  # whoever asks, a drive that is not set up stays off
        if enabled != self._enabled:
            self._enabled, self._sent_count, self._on_by_s, self.steady[0] = enabled, 0, None, False
        count, protocol = self._sent_count, self.protocol
        self._sent_count += 1
        if enabled:
            return protocol.enable[count] if count < len(protocol.enable) else protocol.torque(command_nm)
        release = protocol.release
        if protocol.setup is None or count < 2 * len(release):
            return release[count % len(release)]
        # From here on, every second frame is for the set-up.
        question = None
        if count % 2:
            question = protocol.clear_timeout if self._timed_out and count % 4 == 1 else protocol.setup.request()
        return question or release[count // 2 % len(release)]
