"""The real controller with ideal hardware around it: each joint gets what is asked, within its limits and the ceiling.

The guard, the frames and the cables are left out for speed. A torque sensor on a geared joint reads as in
`exoloop sim`: the delivered torque, less the motor's friction and what turns its rotor.
"""

from collections.abc import Callable, Sequence

import numpy as np

from exo_rig.virtual.joint import VirtualJoint
from exo_rig.virtual.motor import Setpoint
from exo_rig.virtual.scene import Scene
from exo_runtime.contracts import signals
from exo_runtime.contracts.model import ModelInterface
from exo_runtime.controllers.stride import side_and_kind
from exo_runtime.device.device import Device
from exo_runtime.effort.rows import Doubles
from exo_runtime.firmware import Firmware
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.pipeline.pipeline import Pipeline
from exo_runtime.safety.guard import State

MOMENTS = [signals.MOMENTS[joint].signal(side) for side in signals.SIDES for joint in signals.JOINTS]
TRUE = "true_"  # before a signal that only the simulation knows
_SENSED = ("torque_nm", "angle_rad", "velocity_rad_s")


def ideal_model(device: Device) -> ModelInterface | None:
    if not device.controller.NEEDS_MODEL:
        return None
    kind = side_and_kind(next(iter(device.joints)))[1]
    return ModelInterface((f"{kind}_angle",), tuple(signals.JOINTS), (0,) * len(signals.JOINTS), device.rate_hz, 1)


class _TrueMoments:
    """An estimator that makes no error."""

    lag_steps, waiting_for = 0, ""

    def __init__(self, interface: ModelInterface, hardware: Hardware[Device]) -> None:
        self.interface, self.inputs = interface, np.zeros((2, 1), np.float32)
        start = hardware.samples.add(*(TRUE + name for name in MOMENTS))
        self._values, self._moments = hardware.samples.values, slice(start, start + len(MOMENTS))

    def advance(self, steps: int) -> list[float]:
        return self._values[self._moments]

    def reset(self) -> None:
        pass


class IdealExoskeleton:
    def __init__(self, device: Device, firmware: Firmware, mass_kg: float) -> None:
        hardware, model = Hardware(device), ideal_model(device)
        self.pipeline = Pipeline(hardware, firmware, _TrueMoments(model, hardware) if model else None, mass_kg)
        self.samples, self._rate_hz, self._tick = hardware.samples, device.rate_hz, 0
        self.samples["guard_state"], self.samples["assistance_level"] = State.ON, 1.0
        slots = self.samples.slots
        self._joints = [
            (
                joint.lowest_nm,
                joint.highest_nm,
                [slots[signal] for what in ("sent", "reported", "torque") if (signal := f"{name}_{what}_nm") in slots],
            )
            for name, joint in device.joints.items()
        ]
        self._sensed = [
            (index, VirtualJoint(name, joint, Scene(), 0.0), [slots[f"{name}_{what}"] for what in _SENSED])
            for index, (name, joint) in enumerate(device.joints.items())
            if f"{name}_torque_nm" in slots and not joint.cable
        ]
        self._wanted = slice(first := slots[f"{next(iter(device.joints))}_wanted_nm"], first + len(device.joints))
        self._velocities = [
            (slots[f"{name}_velocity_filt_rad_s"], slots[f"{name}_velocity_rad_s"]) for name in device.joints
        ]
        self._idle_nm = [0.0] * len(self._joints)
        self._deliver(self._idle_nm)

    def play(
        self, slots: Sequence[int], rows: list[list[float]], observe: Callable[[list[float]], None] | None
    ) -> Doubles:
        """A tick for each row of signals. `observe` sees each tick's. Returns the torques, as [ticks, joints]."""
        values, step, torques_nm = self.samples.values, self.pipeline.controller.step, []
        ceiling = self.pipeline.ceiling
        for row in rows:
            for slot, value in zip(slots, row, strict=True):
                values[slot] = value
            values[0], values[1] = self._tick, self._tick / self._rate_hz
            values[self._wanted] = wanted_nm = step(self._tick, values[1]) or self._idle_nm
            torques_nm.append(self._deliver(ceiling.limit(wanted_nm)))
            self._tick += 1
            if observe:  # only a search has rejections
                for filtered, raw in self._velocities:
                    values[filtered] = values[raw]
                ceiling.record(torques_nm[-1], values[1])
                observe(values)
        return np.array(torques_nm)

    def _deliver(self, wanted_nm: Sequence[float]) -> list[float]:
        values, given_nm = self.samples.values, []
        for (low_nm, high_nm, slots), torque_nm in zip(self._joints, wanted_nm, strict=True):
            given_nm.append(low_nm if torque_nm < low_nm else high_nm if torque_nm > high_nm else torque_nm)
            for slot in slots:
                values[slot] = given_nm[-1]
        now_s = self._tick / self._rate_hz
        for index, joint, (torque, angle, velocity) in self._sensed:
            if self._tick:  # before the first there is no motion to follow
                joint.motor.command(Setpoint(given_nm[index] / joint.ratio), now_s)
                joint.advance(now_s + 1 / self._rate_hz, (values[angle], values[velocity]))
                values[torque] = joint.interaction_nm()
        return given_nm
