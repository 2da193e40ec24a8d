"""Slade 2022: one peak of plantarflexion torque in late stance, chosen by the last step's speed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from exo_runtime.contracts.model import ModelInterface
from exo_runtime.contracts.rules import THIRD_RULES
from exo_runtime.contracts.settings import SettingError, setting
from exo_runtime.controllers.controller import Context, Controller
from exo_runtime.controllers.learning import IterativeLearning, Tracking, feedback_block
from exo_runtime.controllers.retired import RetiredSensorCheck
from exo_runtime.controllers.stride import GaitBased, StrideController, StrideJoint, side_and_kind
from exo_runtime.firmware import AnkleCurve, BlockSpec
from exo_runtime.gait import Walker
from exo_runtime.gait.walker import EVENT_SIGNALS
from exo_runtime.hardware.parts import Parts
from exo_runtime.motors.cable import encoder_signals
from exo_runtime.safety.ankle import certain_delay_s
from exo_runtime.safety.guard import State

BINS = ("slow", "normal", "fast")
NOMINAL_TOE_OFF = 0.65
_SHAPE = ("peak_nm_kg", "peak_phase", "rise", "fall")
_CURVE = AnkleCurve("ankle_curve", 256.0, blend_steps=1)
_EARLIEST_END = 0.5  # a foot that leaves sooner is running, and the torque is only cut off
_MOST_ASKED = 1.5  # times the peak, whatever the sensor reads
_PEAK_PLACE = 0.6  # corrections are kept by their distance from the peak, so that they move with it
_MOST_DELIVERED, _OVERSHOOT_NM = 1.2, 5.0  # an overshoot passes this many times the peak, by this much
_APPROACH_S = 0.03  # the time constant with which max_nm is neared; a cable would ring past it after a quicker rise
_MOST_OVERSHOOTS = 2  # in a row
_EARLY = 0.05  # of a stride: tracking starts this long before the curve, to take up the slack


@dataclass(frozen=True, kw_only=True)
class AnkleSet:
    """Slade 2022's four parameters, within its bounds, for one walking speed. Times are fractions of a stride."""

    speed_m_s: float = setting(low=0.1, high=3)  # the walking speed that this parameter set is for (live)
    peak_nm_kg: float = setting(low=0, high=1)  # the peak torque, per kg of body mass (live)
    peak_phase: float = setting(0.546, low=0.40, high=0.55)  # the time of the peak (live)
    rise: float = setting(low=0.20, high=0.40)  # the rise time (live)
    fall: float = setting(0.10, low=0.10, high=0.20)  # the fall time; peak_phase + fall is at most 0.65 (live)

    def __post_init__(self) -> None:
        if self.peak_phase + self.fall > NOMINAL_TOE_OFF + 1e-9:
            problem = f"with peak_phase {self.peak_phase:g} the torque would last past toe-off at {NOMINAL_TOE_OFF}"
            raise SettingError("fall", f"{problem}; give {NOMINAL_TOE_OFF - self.peak_phase:.3g} or less")


@dataclass(frozen=True, kw_only=True)
class Ankle(GaitBased):
    MOVEMENT = "level_steps"
    TRACKS_TORQUE = True

    # the parameter set for slow walking; below its speed, the peak torque falls linearly to zero
    slow: AnkleSet = field(default_factory=lambda: AnkleSet(speed_m_s=0.75, peak_nm_kg=0.6405, rise=0.2347))
    # the set for normal walking; the sets are interpolated by the speed of the last step
    normal: AnkleSet = field(default_factory=lambda: AnkleSet(speed_m_s=1.25, peak_nm_kg=0.7272, rise=0.2837))
    # the set for fast walking
    fast: AnkleSet = field(default_factory=lambda: AnkleSet(speed_m_s=1.75, peak_nm_kg=0.8089, rise=0.34))
    # the wearer's usual slow, normal and fast speeds; by default the `speed_m_s` of the three parameter sets. If a set
    # is changed during a run, the change takes full effect at the matching speed in this list, and its effect is
    # interpolated at the speeds in between
    tuned_m_s: tuple[float, ...] = setting((), low=0.1, high=3)
    # the most torque that the controller asks for, feedback included; keep it under the joint's `limit_nm`, so that
    # some torque is left for turning the cable's drum
    max_nm: float = setting(54.0, low=0.1, high=200)
    # the controller gives no torque while the ankle is plantarflexed by more than this angle
    slack_beyond_rad: float = setting(0.53, low=0.1, high=1)
    # the shortest fall time that the transmission can follow, as a fraction of a stride (live)
    shortest_fall: float = setting(0.06, low=0.02, high=0.2)
    tracking: Tracking = field(default_factory=Tracking)  # torque tracking, if the joint has a torque sensor

    def __post_init__(self) -> None:
        if not self.slow.speed_m_s < self.normal.speed_m_s < self.fast.speed_m_s:
            raise SettingError("normal.speed_m_s", "must lie between slow.speed_m_s and fast.speed_m_s")
        if self.tuned_m_s and not (len(self.tuned_m_s) == len(BINS) and min(np.diff(self.tuned_m_s)) > 0):
            raise SettingError("tuned_m_s", "give three rising speeds, one each for slow, normal and fast")

    def shape_at(self, speed_m_s: float, generic: "Ankle | None" = None) -> tuple[float, float, float, float]:
        """Peak in Nm/kg, peak phase, rise and fall. `generic` is what the device file gave, before any live change."""
        peak_nm_kg, peak_phase, rise, fall = (self._at(key, speed_m_s, generic) for key in _SHAPE)
        return peak_nm_kg * min(speed_m_s / self.slow.speed_m_s, 1.0), peak_phase, rise, fall

    def _at(self, key: str, speed_m_s: float, generic: "Ankle | None") -> float:
        if generic and self.tuned_m_s:  # a search finds each change at the speeds that its bin is walked at
            now, first = ([getattr(getattr(each, name), key) for name in BINS] for each in (self, generic))
            change = float(np.interp(speed_m_s, self.tuned_m_s, np.subtract(now, first)))
            return float(min(max(generic._at(key, speed_m_s, None) + change, min(now)), max(now)))
        low, high = (self.slow, self.normal) if speed_m_s < self.normal.speed_m_s else (self.normal, self.fast)
        along = min(max((speed_m_s - low.speed_m_s) / (high.speed_m_s - low.speed_m_s), 0.0), 1.0)
        return float(getattr(low, key) + along * (getattr(high, key) - getattr(low, key)))

    def blocks(self, device: Parts, model: ModelInterface | None) -> Sequence[BlockSpec]:
        return [_CURVE, feedback_block(device.rate_hz)]

    def warnings(self, device: Parts) -> Sequence[str]:
        given = {signal for name, s in device.sensors.items() for feed in s.feeds(name) for signal in feed.signals}
        found = []
        for name, joint in device.joints.items():
            if f"{name}_torque_nm" not in given:
                found.append(f"{name} has no torque sensor, so there is no torque feedback or iterative learning")
            if joint.cable and not given.issuperset(needed := encoder_signals(name)):
                found.append(f"{name}'s cable cannot be kept slack without a sensor for {' and '.join(needed)}")
            contacts = {f"{name.partition('_')[0]}_{EVENT_SIGNALS[kind]}" for kind in ("insole", "switch")}
            if self.gait.events in ("gyro", "heel") or not given & contacts:
                gyro = f"{name.partition('_')[0]}_{EVENT_SIGNALS['gyro']}" in given and self.gait.events != "heel"
                guess = "a gyro, which detects it late" if gyro else "the phase alone"
                found.append(f"{name}'s toe-off comes from {guess}; its torque may last into swing")
        return found

    def build(self, context: Context) -> Controller:
        return StrideController(
            self, context, _AnkleJoint, (*(f"{name}.*" for name in BINS), "shortest_fall", "tracking.*")
        )


class _AnkleJoint(StrideJoint[Ankle]):
    def __init__(self, name: str, settings: Ankle, context: Context, walker: Walker) -> None:
        side_and_kind(name, ("ankle",))
        super().__init__(name, settings, context, walker)
        samples, self._settings, self._mass_kg = context.samples, settings, context.require_mass_kg()
        self._generic = settings
        self._curve = context.firmware.block(_CURVE)
        self._feedback, self._learning = (
            context.firmware.block(feedback_block(context.device.rate_hz)),
            IterativeLearning(),
        )
        self._angle = samples.slot(self.joint.angle_signal(name, samples.slots))
        self._measured = samples.slots.get(f"{name}_torque_nm")
        self._delay = samples.slots.get(f"{name.partition('_')[0]}_contact_delay_s")
        self._margin_s, self._limits_feedback = context.guard.toe_off_margin_s, context.rules > THIRD_RULES
        self._approach = 1 / (1 + _APPROACH_S * context.device.rate_hz)
        self._state, self._sent = samples.slot("guard_state"), samples.slot(f"{name}_sent_nm")
        self._peak_nm = self._tracked_peak_nm = self._asked_nm = self._start = self._peak_phase = self._end = 0.0
        self._retired = RetiredSensorCheck(name, context)
        self._excess_nm, self._overshoots = 0.0, 0
        self._pulling = False

    def check(self, settings: Ankle) -> None:
        self.check_peak("max_nm", -settings.max_nm)

    def take(self, settings: Ankle, mode: str) -> None:
        self._settings = settings
        self._feedback.set_gains(settings.tracking.kp, 0.0, settings.tracking.kd)

    def law_nm(self) -> float:
        leg = self.leg
        if leg.struck and leg.share:
            self._plan_stride()
        if not (leg.contact.stance and self.values[self._angle] > -self._settings.slack_beyond_rad):
            self._end = 0.0 if leg.phase > self._start else self._end  # it does not come back in this stride
            self._pulling = False
            self.crossfade.restart()
            return 0.0
        self._pulling = leg.share > 0 and self._start < leg.phase < self._end
        return self._curve.step(leg.phase) if self._pulling else 0.0

    def _plan_stride(self) -> None:
        peak_nm_kg, peak_phase, rise, fall = self._settings.shape_at(self.walker.speed_m_s, self._generic)
        self._peak_nm = self.leg.share * min(peak_nm_kg * self._mass_kg, self._settings.max_nm)
        # The fall ends where this wearer's foot leaves. It is shortened for that, and then the peak comes earlier.
        end = min(peak_phase + fall, max(self.leg.toe_off, _EARLIEST_END))
        fall = max(end - peak_phase, min(fall, self._settings.shortest_fall))
        if self._delay is not None:  # the guard would cut its tail, so the whole curve comes earlier
            early = (certain_delay_s(self.values[self._delay]) + self._margin_s) / self.leg.expected_s
            end = min(end, max(self.leg.toe_off - early, _EARLIEST_END - early))
        peak_phase = end - fall
        self._curve.set_shape(-self._peak_nm, peak_phase, min(rise, peak_phase), fall)
        self._start, self._peak_phase, self._end = peak_phase - rise - _EARLY, peak_phase, end

    def track_nm(self, target_nm: float, level: float, now_s: float) -> float:
        values, leg, learning = self.values, self.leg, self._learning
        if self._measured is None or values[self._state] != State.ON:
            return target_nm
        if leg.faltered:
            learning.discard_stride()
        elif leg.struck:
            learning.learn(self._settings.tracking, leg.stride_s, self._tracked_peak_nm)
            self._feedback.reset()
            self.trouble = self._retired.judge() or self.trouble
            self._check_overshoot()
        error_nm, peak_nm = target_nm - values[self._measured], self._peak_nm * level
        if not (self.assisting and self._pulling and peak_nm > 0 and math.isfinite(error_nm)):
            return target_nm
        place, sent_nm = leg.phase - self._peak_phase + _PEAK_PLACE, values[self._sent]
        # What the guard or the cable's one direction took away cannot be learnt, and must not wind up.
        learning.record(place, error_nm - (self._asked_nm - sent_nm))
        self._retired.add(sent_nm, values[self._measured])
        self._excess_nm = max(self._excess_nm, -values[self._measured] - _MOST_DELIVERED * peak_nm)
        self._tracked_peak_nm = peak_nm
        self._asked_nm = target_nm + self._feedback.step(error_nm) + learning.correction_nm(place, peak_nm)
        return min(max(self._bounded_nm(self._asked_nm, target_nm, peak_nm), -_MOST_ASKED * peak_nm), 0.0)

    def _bounded_nm(self, asked_nm: float, target_nm: float, peak_nm: float) -> float:
        """The torque sensor may be wrong, so what follows from it may add only so much, and never pass max_nm."""
        if not self._limits_feedback:
            return asked_nm
        last_nm = self.values[self._sent]
        by_target_nm = target_nm - self._settings.tracking.most_fraction * peak_nm
        by_cap_nm = last_nm + self._approach * (-self._settings.max_nm - last_nm)
        return max(asked_nm, by_target_nm, by_cap_nm)  # a pull is negative

    def _check_overshoot(self) -> None:
        """With too much delay, learning feeds the cable's resonance, a little more in each stride."""
        self._overshoots = self._overshoots + 1 if self._excess_nm > _OVERSHOOT_NM else 0
        self._excess_nm = 0.0
        if self._overshoots >= _MOST_OVERSHOOTS:
            self.trouble = f"{self.name} keeps overshooting its peak torque; raise tracking.lead_s, or lower the gains"

    def reset(self) -> None:
        super().reset()
        self._excess_nm, self._overshoots = 0.0, 0
        self._retired.reset()
        self._learning.reset()
