"""One tick, with no clock and no I/O. `Session` drives it, on either clock, and so does replay."""

import functools
import math
from collections.abc import Sequence
from operator import itemgetter

from exo_runtime.contracts import signals
from exo_runtime.contracts.faults import Fault
from exo_runtime.contracts.model import ModelInterface
from exo_runtime.contracts.rules import FIRST_RULES, SECOND_RULES
from exo_runtime.contracts.settings import SettingError
from exo_runtime.contracts.wiring import Frame
from exo_runtime.controllers.controller import Context
from exo_runtime.controllers.level import Level
from exo_runtime.device.device import Device
from exo_runtime.engines.estimator import Estimator
from exo_runtime.engines.gait import GaitEstimator
from exo_runtime.errors import InputError
from exo_runtime.firmware import BlockSpec, Butterworth, Firmware
from exo_runtime.firmware.circuit import Circuit
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.pipeline.commands import Command, check_command
from exo_runtime.pipeline.losses import tolerates
from exo_runtime.plausibility.checks import Situation
from exo_runtime.plausibility.monitor import PlausibilityMonitor
from exo_runtime.safety.guard import Guard, State

_VELOCITY_RANGE_RAD_S = 256.0
_MOST_CATCH_UP_TICKS = 500


def _velocity_filter(device: Device) -> Butterworth:
    order, cutoff_hz = signals.VELOCITY_FILTER_ORDER, signals.VELOCITY_FILTER_HZ
    return Butterworth("velocity_filter", _VELOCITY_RANGE_RAD_S, order, cutoff_hz, device.rate_hz)


def firmware_blocks(device: Device, model: ModelInterface | None) -> list[BlockSpec]:
    """Every fixed-point block that a device's pipeline calls."""
    return [_velocity_filter(device), *device.controller.blocks(device, model)]


class Pipeline:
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
        start = samples.add(*(f"{name}_velocity_filt_rad_s" for name in device.joints))
        self._filtered = slice(start, start + len(device.joints))
        self._velocities = itemgetter(*(samples.slot(f"{name}_velocity_rad_s") for name in device.joints), 0)
        filters = Circuit(len(device.joints) + 1)  # the spare input keeps a single joint's a tuple
        for wire in filters.inputs[:-1]:
            filters.add(firmware.block(_velocity_filter(device)), wire)
        self._filters = firmware.running(filters, len(device.joints))
        self.guard = Guard(
            hardware, device.guard, functools.partial(tolerates, estimator.interface if estimator else None)
        )
        self._lost_sensor_level = device.guard.lost_sensor_level
        decided = [f"{name}_{what}_nm" for what in ("wanted", "sent", "command") for name in device.joints]
        start = samples.add(*decided, "guard_state", initial=0.0)
        self._decided = slice(start, start + len(decided) + 1)
        self._level, self._level_slot = Level(device.habituation, hardware), samples.add("assistance_level")
        self._period_s = 1 / device.rate_hz
        self._unknown_nm = [math.nan] * len(device.joints)
        try:
            self.controller = device.controller.build(
                Context(device, samples, firmware, estimator, mass_kg, device.guard, hardware.rules, gait)
            )
        except SettingError as error:
            raise error.within("controller") from None
        sides = [side for side in signals.SIDES if any(name.startswith(f"{side}_") for name in device.joints)]
        model, movement = estimator.interface if estimator else None, device.controller.MOVEMENT
        tracks_torque = device.controller.TRACKS_TORQUE and hardware.rules > SECOND_RULES
        situation = Situation(samples, sides, device.joints, movement, model, mass_kg, device.trust.off, tracks_torque)
        self.trust = PlausibilityMonitor(situation, checked=hardware.rules != FIRST_RULES)  # those had no trust
        self._warned: set[str] = set()
        self._tick = -1

    def obey(self, order: Command) -> None:
        """Carry out an order, or raise InputError and change nothing."""
        kind = order.get("do")
        if kind == "trip":
            self.guard.trip(Fault(order["fault"]), order["message"])
            return
        if kind == "heat":
            self.guard.recall_heat(order["joints"])
            return
        check_command(order, self.controller)
        try:
            if kind == "stop":
                self.guard.stop()
            elif kind == "arm" and self.guard.arm():
                self.controller.reset()  # its history may hold samples from a failed sensor
            elif kind == "level":
                self._level.chosen = float(order["value"])
            elif kind == "mode":
                self.controller.set_mode(order["name"])
            elif kind == "set":
                self.controller.change({name: float(value) for name, value in order["values"].items()})
        except InputError:
            raise
        except Exception as error:  # a lab's own controller may raise anything
            self.guard.trip(Fault.SOFTWARE_ERROR, f"the controller failed: {error!r}")

    def step(self, tick: int, now_s: float) -> list[Frame]:
        """Decide from the latest samples. Returns a frame for each joint's motor."""
        self.decide(tick, now_s)
        return self.frames()

    def frames(self) -> list[Frame]:
        """The latest decision, by the Python codecs. Call it at most once a tick."""
        enabled, both = self.guard.enabled, zip(self.hardware.actuators, self.guard.command_nm, strict=True)
        return [actuator.frame(enabled, command_nm) for actuator, command_nm in both]

    def decide(self, tick: int, now_s: float) -> None:
        """A step, for one who encodes the guard's `command_nm` in another way."""
        values, guard = self.samples.values, self.guard
        values[0], values[1] = tick, now_s
        ticks = min(tick - self._tick, _MOST_CATCH_UP_TICKS)
        for _ in range(ticks):
            values[self._filtered] = self._filters.step(self._velocities(values))
        self._tick = tick
        level = self._level.step(
            ticks * self._period_s, guard.enabled, self._lost_sensor_level if self.samples.lost else 1.0
        )
        values[self._level_slot] = self.controller.level = level
        wanted_nm = self._propose(tick, now_s)
        self._consult_trust(now_s)
        if wanted_nm and not self.trust.whole:
            wanted_nm = self.trust.scale(wanted_nm)
        guard.admit(wanted_nm, now_s, self.controller.waiting_for)
        values[self._decided] = *(wanted_nm or self._unknown_nm), *guard.sent_nm, *guard.command_nm, guard.state

    def _consult_trust(self, now_s: float) -> None:
        guard, trust = self.guard, self.trust
        try:
            troubles = trust.step(now_s)
        except Exception as error:  # without its checks, no torque can be trusted
            troubles = [(Fault.SOFTWARE_ERROR, f"a check of the sensors failed: {error!r}")]
        for fault, message in troubles:
            # While the device is put on, its sensors describe no body. But a jump spoils the pose at any time.
            if guard.state not in (State.OFF, State.FAULT) or fault is Fault.ANGLE_JUMP:
                guard.trip(fault, message)
            elif guard.state is State.OFF and (sensor := message.partition(":")[0]) not in self._warned:
                self._warned.add(sensor)
                guard.events.append({"event": "warning", "message": f"{message}; under torque this is a fault"})
        if trust.notes and guard.state is State.ON:
            guard.events += trust.notes.values()
            trust.notes.clear()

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
