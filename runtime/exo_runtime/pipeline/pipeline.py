"""One tick, with no clock and no I/O. `Session` drives it, on either clock, and so does replay."""

import functools
import math
from collections.abc import Sequence
from typing import ClassVar

from exo_runtime.contracts import signals
from exo_runtime.contracts.faults import Fault
from exo_runtime.contracts.model import ModelInterface
from exo_runtime.contracts.samples import Feed
from exo_runtime.contracts.settings import SettingError
from exo_runtime.contracts.wiring import Frame
from exo_runtime.controllers.controller import Context
from exo_runtime.controllers.level import Level
from exo_runtime.controllers.stride import GaitBased
from exo_runtime.device.device import Device
from exo_runtime.engines.estimator import Estimator
from exo_runtime.engines.gait import GaitEstimator
from exo_runtime.errors import InputError
from exo_runtime.firmware import BlockSpec, Butterworth, Firmware
from exo_runtime.firmware.circuit import Circuit
from exo_runtime.hardware.hardware import TICK_SLOT, TIME_SLOT, Hardware
from exo_runtime.pipeline.ceiling import Ceiling
from exo_runtime.pipeline.commands import Command, check_command
from exo_runtime.pipeline.low_level import LowLevel
from exo_runtime.plausibility.check import Failure
from exo_runtime.plausibility.checks import Situation
from exo_runtime.plausibility.monitor import PlausibilityMonitor
from exo_runtime.safety.feet import Wearing
from exo_runtime.safety.guard import Guard, State

_VELOCITY_RANGE_RAD_S = 256.0
_MOST_CATCH_UP_TICKS = 500


def _velocity_filter(device: Device) -> Butterworth:
    order, cutoff_hz = signals.VELOCITY_FILTER_ORDER, signals.VELOCITY_FILTER_HZ
    return Butterworth("velocity_filter", _VELOCITY_RANGE_RAD_S, order, cutoff_hz, device.rate_hz)


def firmware_blocks(device: Device, model: ModelInterface | None) -> list[BlockSpec]:
    """Every fixed-point block that a device's pipeline calls."""
    return [_velocity_filter(device), *device.controller.blocks(device, model)]


def tolerates(model: ModelInterface | None, lost: Sequence[Feed]) -> bool:
    """Whether all that each leg has lost is one loss that the model was tested to work without.

    An insole carries the foot's IMU too, so its loss is "foot_imu+insole".
    """
    if model is None or len(model.lost_inputs) != len(model.inputs):
        return False
    channels = [signals.channel(name) for name in model.inputs]
    tested = [set(), *(set(loss.split("+")) for loss in model.tolerates)]
    inputs = {channel.signal(side) for channel in channels for side in signals.SIDES}
    names = {name for feed in lost for name in feed.spec.signals}
    by_leg = [{channel.sensor for channel in channels if channel.signal(side) in names} for side in signals.SIDES]
    # A sensor that is not the network's is there for something else, which nobody showed can do without it.
    return all(inputs & set(feed.spec.signals) for feed in lost) and all(sensors in tested for sensors in by_leg)


def wearing_of(device: Device, mass_kg: float | None) -> Wearing | None:
    """None on a bench, where the rig is there to judge the motor, however it behaves."""
    settings = device.controller
    if settings.MOVEMENT == "bench":
        return None
    heel_switches = isinstance(settings, GaitBased) and settings.gait.events == "heel"
    return Wearing(mass_kg, heel_switches, stands="unloaded" not in device.trust.off)


class Pipeline:
    GUARD: ClassVar[type[Guard]] = Guard

    def __init__(
        self,
        hardware: Hardware[Device],
        firmware: Firmware,
        estimator: Estimator | None = None,
        mass_kg: float | None = None,
        gait: GaitEstimator | None = None,
    ) -> None:
        self.hardware, self.samples = hardware, hardware.samples
        device, samples = hardware.device, hardware.samples
        model = estimator.interface if estimator else None
        self._filtered_slots = self._add_for_each_joint("velocity_filt_rad_s", math.nan)
        self._velocity_slots = [actuator.velocity_slot for actuator in hardware.actuators]
        filters = Circuit(len(device.joints))
        for wire in filters.inputs:
            filters.add(firmware.block(_velocity_filter(device)), wire)
        self._filters = firmware.running(filters, len(device.joints))
        self.guard = self.GUARD(
            hardware, device.guard, functools.partial(tolerates, model), wearing_of(device, mass_kg)
        )
        self._lost_sensor_level = device.guard.lost_sensor_level
        self._wanted_slots = self._add_for_each_joint("wanted_nm", 0.0)
        self._sent_slots = self._add_for_each_joint("sent_nm", 0.0)
        self._command_slots = self._add_for_each_joint("command_nm", 0.0)
        self._state_slot = samples.add("guard_state", initial=0.0)
        self._level, self._level_slot = self._make_level(), samples.add("assistance_level")
        self._period_s = 1 / device.rate_hz
        self._unknown_nm = [math.nan] * len(device.joints)
        try:
            self.controller = device.controller.build(
                Context(device, samples, firmware, estimator, mass_kg, device.guard, hardware.rules, gait)
            )
        except SettingError as error:
            raise error.within("controller") from None
        sides = [side for side in signals.SIDES if any(name.startswith(f"{side}_") for name in device.joints)]
        movement, tracks_torque = device.controller.MOVEMENT, device.controller.TRACKS_TORQUE
        situation = Situation(samples, sides, device.joints, movement, model, mass_kg, device.trust.off, tracks_torque)
        self.monitor = self._make_monitor(situation)
        self.ceiling = Ceiling(hardware)
        self._low_level = self._make_low_level()
        self._warned_of: set[str] = set()
        self._tick = -1

    def _add_for_each_joint(self, signal: str, initial: float) -> slice:
        joints = self.hardware.device.joints
        start = self.samples.add(*(f"{name}_{signal}" for name in joints), initial=initial)
        return slice(start, start + len(joints))

    def _make_level(self) -> Level:
        return Level(self.hardware.device.habituation, self.hardware)

    def _make_monitor(self, situation: Situation) -> PlausibilityMonitor:
        return PlausibilityMonitor(situation)

    def _make_low_level(self) -> LowLevel:
        return LowLevel(self.hardware.device.joints, self.samples)

    def obey(self, command: Command) -> None:
        """Carry out a command, or raise InputError and change nothing."""
        kind = command.get("do")
        if kind == "trip":
            self.guard.trip(Fault(command["fault"]), command["message"])
            return
        if kind == "heat":
            self.guard.recall_heat(command["joints"])
            return
        check_command(command, self.controller)
        try:
            if kind == "stop":
                self.guard.stop()
            elif kind == "arm" and self.guard.arm():
                self.controller.reset()  # its history may hold samples from a failed sensor
            elif kind == "level":
                self._level.chosen = float(command["value"])
            elif kind == "ceiling":
                self.ceiling.obey(command)
            elif kind == "mode":
                self.controller.set_mode(command["name"])
            elif kind == "set":
                self.controller.change({name: float(value) for name, value in command["values"].items()})
        except InputError:
            raise
        except Exception as error:  # a lab's own controller may raise anything
            self.guard.trip(Fault.SOFTWARE_ERROR, f"the controller failed: {error!r}")

    def step(self, tick: int, now_s: float) -> list[Frame]:
        """Decide from the latest samples. Returns a frame for each joint's motor, by the Python codecs."""
        self.decide(tick, now_s)
        both = zip(self.hardware.actuators, self.guard.command_nm, strict=True)
        return [actuator.frame(self.guard.enabled, command_nm) for actuator, command_nm in both]

    def decide(self, tick: int, now_s: float) -> None:
        """A step, for a caller that encodes the guard's `command_nm` itself."""
        values, guard, monitor = self.samples.values, self.guard, self.monitor
        values[TICK_SLOT] = tick
        values[TIME_SLOT] = now_s
        ticks = min(tick - self._tick, _MOST_CATCH_UP_TICKS)  # missed ones too, so that the filters keep time
        self._tick = tick
        velocities_rad_s = [*map(values.__getitem__, self._velocity_slots)]
        for _ in range(ticks):
            values[self._filtered_slots] = self._filters.step(velocities_rad_s)

        sensor_scale = self._lost_sensor_level if self.samples.lost else 1.0
        self.controller.level = self._level.step(ticks * self._period_s, guard.enabled, sensor_scale)
        values[self._level_slot] = self.controller.level
        wanted_nm = self._propose(tick, now_s)
        self._check_plausibility(now_s)
        if wanted_nm and not monitor.all_full:
            wanted_nm = monitor.scale(wanted_nm)
        allowed_nm = wanted_nm and self.ceiling.limit(wanted_nm)
        added_nm = self._low_level.step(guard, monitor)
        guard.step(allowed_nm, now_s, self.controller.waiting_for, added_nm)
        self.ceiling.record(guard.sent_nm, now_s)

        values[self._wanted_slots] = wanted_nm or self._unknown_nm
        values[self._sent_slots] = guard.sent_nm
        values[self._command_slots] = guard.command_nm
        values[self._state_slot] = guard.state

    def _check_plausibility(self, now_s: float) -> None:
        guard, monitor = self.guard, self.monitor
        try:
            failures = monitor.step(now_s)
        except Exception as error:  # without its checks, no torque is safe
            failures = [Failure(Fault.SOFTWARE_ERROR, f"a check of the sensors failed: {error!r}")]
        for fault, message, subject, disobeys in failures:
            # While the device is put on, its sensors describe no body. But a jump spoils the pose at any time.
            if guard.state not in (State.OFF, State.FAULT) or fault is Fault.ANGLE_JUMP:
                guard.trip(fault, message, disobeys)
            elif guard.state is State.OFF and subject not in self._warned_of:
                self._warned_of.add(subject)
                guard.events.append({"event": "warning", "message": f"{message}; if armed, this would be a fault"})
        if monitor.notes and guard.state is State.ON:
            guard.events += monitor.notes.values()
            monitor.notes.clear()

    def _propose(self, tick: int, now_s: float) -> Sequence[float] | None:
        try:
            proposed = self.controller.step(tick, now_s)
            if proposed is None:
                return None
            level = 1.0 if self.controller.applies_level else self.controller.level
            wanted_nm = [*map(float, proposed)]
            if len(wanted_nm) != len(self._unknown_nm):
                raise ValueError(f"it gave {len(wanted_nm)} torques for {len(self._unknown_nm)} joints")
            return wanted_nm if level == 1 else [torque_nm * level for torque_nm in wanted_nm]
        except Exception as error:  # a lab's own controller may raise anything
            self.guard.trip(Fault.SOFTWARE_ERROR, f"the controller failed: {error!r}")
            return None
