"""Molinaro 2024: assist each joint with a fraction of its estimated biological moment.

estimate x mass - exoskeleton torque ─▶ scale ─▶ delay ─▶ low-pass ─▶ limit
"""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import ClassVar, NamedTuple

from exo_runtime.contracts import signals
from exo_runtime.contracts.model import ModelInterface
from exo_runtime.contracts.settings import SettingError, setting
from exo_runtime.controllers.controller import Context, Controller, ControllerSettings
from exo_runtime.controllers.gait_source import make_gait_estimator
from exo_runtime.controllers.moment_source import MomentSource
from exo_runtime.controllers.tuning import ZERO, Tunable
from exo_runtime.firmware import BlockSpec, Butterworth, Clamp, Delay, Scale
from exo_runtime.firmware.circuit import Circuit
from exo_runtime.gait import Gait
from exo_runtime.hardware.parts import Parts

_MAX_SCALE = 0.5
_MAX_DELAY_S = 0.5
_SCALE_PER_S = 0.2  # the fastest that a scale moves to a new value
_STEPS_PER_DELAY_STEP = 4  # a delay moves by one step in this many, so that time never runs backwards
_MOMENT_RANGE_NM = 1024.0  # 4 Nm/kg on the heaviest wearer
_ASSIST_RANGE_NM = _MAX_SCALE * _MOMENT_RANGE_NM


@dataclass(frozen=True, kw_only=True)
class Assistance:
    scale: float = setting(low=0, high=_MAX_SCALE)  # the fraction of the estimated moment to apply (live)
    # the total delay from the biological moment to the torque; at least the model's label delay (live)
    delay_s: float = setting(low=0, high=_MAX_DELAY_S)


class _Blocks(NamedTuple):
    scale: Scale
    delay: Delay
    low_pass: Butterworth


@dataclass(frozen=True, kw_only=True)
class Moment(ControllerSettings):
    NEEDS_MODEL: ClassVar[bool] = True

    hip: Assistance | None = None  # the assistance at each hip
    knee: Assistance | None = None  # the assistance at each knee
    ankle: Assistance | None = None  # the assistance at each ankle
    filter_hz: float = setting(10.0, low=1, high=50)  # the Butterworth low-pass cut-off; 10 Hz adds about 25 ms
    filter_order: int = setting(2, low=1, high=8)  # the order of that filter

    def blocks(self, device: Parts, model: ModelInterface | None) -> Sequence[BlockSpec]:
        return [*self.shared_blocks(model.rate_hz), *(_limit(device, name) for name in device.joints)] if model else []

    def shared_blocks(self, rate_hz: float) -> _Blocks:
        return _Blocks(
            Scale("assist_scale", _MOMENT_RANGE_NM, _MAX_SCALE),
            Delay("assist_delay", _ASSIST_RANGE_NM, round(2 * _MAX_DELAY_S * rate_hz)),  # room for anticipation
            Butterworth("assist_filter", _ASSIST_RANGE_NM, self.filter_order, self.filter_hz, rate_hz),
        )

    def build(self, context: Context) -> Controller:
        return _MomentController(self, context)


def _limit(device: Parts, joint: str) -> Clamp:
    limit_nm = device.joints[joint].limit_nm
    return Clamp(f"{joint}_limit", _ASSIST_RANGE_NM, -limit_nm, limit_nm)


class _MomentJoint:
    def __init__(self, name: str, settings: Moment, context: Context, source: MomentSource) -> None:
        side, _, kind = name.partition("_")
        if side not in signals.SIDES or kind not in signals.JOINTS:
            raise SettingError("type", f"this controller needs joints named like left_hip or right_knee, not {name!r}")
        if getattr(settings, kind) is None:
            raise SettingError(
                kind,
                f"is missing, and the joint {name} needs it; add this table, with the keys scale (the fraction of "
                "the estimated joint moment to apply) and delay_s (the torque's delay behind that moment)",
            )
        self.kind, self._rate_hz = kind, source.rate_hz
        self._estimate_index, self._age_steps = source.output(side, kind)
        specs, block = settings.shared_blocks(source.rate_hz), context.firmware.block

        self._mass_kg = context.require_mass_kg()
        # A motor's own report of torque wraps, and on V3 has no reliable sign.
        sensed = f"{name}_torque_nm"
        self.exo_slot = context.samples.slot(sensed if sensed in context.samples.slots else f"{name}_sent_nm")
        self._exo_then, self._delay = block(specs.delay), block(specs.delay)
        self._exo_then.steps = max(self._age_steps, 0)
        self._scale, self._low_pass = block(specs.scale), block(specs.low_pass)
        self.limit = block(_limit(context.device, name))
        self._glided_steps = 0
        self.aim(settings, assisting=True)
        self.reset()

    def delay_steps(self, settings: Moment) -> int:
        assistance: Assistance = getattr(settings, self.kind)
        steps = round(assistance.delay_s * self._rate_hz) - self._age_steps
        if not 0 <= steps <= self._delay.spec.max_steps:
            age_s = self._age_steps / self._rate_hz
            raise SettingError(
                f"{self.kind}.delay_s",
                f"the model's estimate already lags by {age_s:g} s; the total delay cannot be shorter, so set "
                f"delay_s to {age_s:g} or more",
            )
        return steps

    def aim(self, settings: Moment, assisting: bool) -> None:
        """There are no strides here to wait for, so the scale and the delay glide to their new values."""
        self._aimed_gain = getattr(settings, self.kind).scale if assisting else 0.0
        self._aimed_steps, self.gliding = self.delay_steps(settings), True

    def connect(self, circuit: Circuit, estimates: Sequence[int], exo: int) -> int:
        """Add the control law, without its limit. It takes the wires of the estimates and of the exoskeleton torque."""
        exo_then = circuit.add(self._exo_then, exo)
        scaled = circuit.add(self._scale, estimates[self._estimate_index], self._mass_kg, less=exo_then)
        return circuit.add(self._low_pass, circuit.add(self._delay, scaled))

    def glide(self) -> None:
        scale, delay, most = self._scale, self._delay, _SCALE_PER_S / self._rate_hz
        scale.gain = min(max(self._aimed_gain, scale.gain - most), scale.gain + most)
        self._glided_steps += 1
        if self._glided_steps % _STEPS_PER_DELAY_STEP == 0:
            delay.steps = min(max(self._aimed_steps, delay.steps - 1), delay.steps + 1)
        self.gliding = (scale.gain, delay.steps) != (self._aimed_gain, self._aimed_steps)

    def reset(self) -> None:
        self._scale.gain, self._delay.steps, self.gliding = self._aimed_gain, self._aimed_steps, False
        for block in (self._exo_then, self._delay, self._low_pass):
            block.reset()


class _MomentController(Tunable[Moment]):
    def __init__(self, settings: Moment, context: Context) -> None:
        self._source = MomentSource(context)
        self._joints = [_MomentJoint(name, settings, context, self._source) for name in context.device.joints]
        super().__init__(settings, [f"{joint.kind}.*" for joint in self._joints])
        circuit = Circuit(len(self._joints) + len(self._source.estimate_slots))
        exos, estimates = circuit.inputs[: len(self._joints)], circuit.inputs[len(self._joints) :]
        filtered = [joint.connect(circuit, estimates, exo) for joint, exo in zip(self._joints, exos, strict=True)]
        for joint, wire in zip(self._joints, filtered, strict=True):
            circuit.add(joint.limit, wire)
        self._circuit = context.firmware.running(circuit, len(self._joints))
        self._values, self._inputs = (
            context.samples.values,
            itemgetter(*(joint.exo_slot for joint in self._joints), *self._source.estimate_slots),
        )
        self._torques_nm: list[float] | None = None
        # A gait network has no say in the torque here. Its strides are for the log and for personalisation.
        self._walker = make_gait_estimator(Gait(), context, ()) if context.gait or context.firmware.gait else None

    def check(self, settings: Moment) -> None:
        for joint in self._joints:
            joint.delay_steps(settings)

    def on_change(self) -> None:
        for joint in self._joints:
            joint.aim(self.settings, self.mode != ZERO)

    def step(self, tick: int, now_s: float) -> Sequence[float] | None:
        if self._walker:
            self._walker.step(now_s)
        steps = self._source.advance(tick)
        if self._source.moments_nm_kg is None:
            self.waiting_for = self._source.waiting_for
            return None
        for _ in range(steps):
            for joint in self._joints:
                if joint.gliding:
                    joint.glide()
            self._torques_nm = self._circuit.step(self._inputs(self._values))
        return self._torques_nm

    def reset(self) -> None:
        self._source.reset()
        for joint in self._joints:
            joint.reset()
