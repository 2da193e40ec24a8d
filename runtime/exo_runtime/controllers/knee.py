"""Monteiro 2024: a natural cubic spline set by two peaks, updated at 100 Hz and tracked by a PID on every tick."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from exo_runtime.contracts.model import ModelInterface
from exo_runtime.contracts.settings import SettingError, setting
from exo_runtime.controllers.controller import Context, Controller
from exo_runtime.controllers.spline import check_nodes
from exo_runtime.controllers.stride import GaitBased, StrideController, StrideJoint, side_and_kind
from exo_runtime.controllers.tuning import Crossfade
from exo_runtime.firmware import BlockSpec, NaturalSpline, Pid
from exo_runtime.gait import Walker
from exo_runtime.hardware.parts import Parts
from exo_runtime.safety.guard import State

_CURVE = NaturalSpline("knee_spline", 256.0, blend_steps=1)
_MAX_KP, _MAX_KI, _MAX_KD = 5.0, 200.0, 0.05
_PEAKS = ("flexion_peak_nm", "extension_peak_nm")
_ROUNDING = 0.99  # a natural spline passes its knots a little, which must not make a peak at the limit too high

# Ours: the paper shows its 13 knots only in a figure. No torque on a straight leg, then flexion, then extension.
_PHASES = (0.0, 0.3, 0.44, 0.5, 0.56, 0.62, 0.68, 0.74, 0.795, 0.85, 0.905, 0.96, 1.0)
_SHAPE = (0.0, 0.0, 0.0, -0.12, -0.62, -1.0, -0.66, 0.0, 0.66, 1.0, 0.62, 0.12, 0.0)


@dataclass(frozen=True, kw_only=True)
class Knee(GaitBased):
    MOVEMENT = "level_steps"

    flexion_peak_nm: float = setting(2.5, low=0, high=100)  # the peak in flexion, given as positive (live)
    extension_peak_nm: float = setting(2.5, low=0, high=100)  # the peak in extension (live)
    # the limit of both peaks; raise it to 20 only for a highly geared (harmonic) transmission like that of Monteiro
    # 2024
    max_peak_nm: float = setting(5.0, low=0.1, high=100)
    # the gait phases of the points (knots) that the natural cubic spline passes through (live)
    phases: tuple[float, ...] = setting(_PHASES, low=0, high=1)
    # the spline's value at each knot, where -1 stands for the flexion peak and 1 for the extension peak (live)
    shape: tuple[float, ...] = setting(_SHAPE, low=-1, high=1)
    update_hz: float = setting(100.0, low=20, high=2000)  # how often the target is updated; the PID runs every tick
    # the PID's feedback signal: the joint's torque sensor, or the torque that the drive reports
    feedback: Literal["sensor", "motor"] = "sensor"
    kp: float = setting(0.3, low=0, high=_MAX_KP)  # the PID's proportional gain (live)
    ki: float = setting(40.0, low=0, high=_MAX_KI)  # its integral gain, per second (live)
    kd: float = setting(0.0, low=0, high=_MAX_KD)  # its derivative gain, in seconds (live)
    correction_nm: float = setting(2.0, low=0.25, high=100)  # the most that the PID may add to the target

    def __post_init__(self) -> None:
        check_nodes(self.phases, "shape", self.shape)
        for key in _PEAKS:
            if getattr(self, key) > self.max_peak_nm:
                raise SettingError(key, f"is over max_peak_nm; give {self.max_peak_nm:g} or less")

    def knots_nm(self, flexion_nm: float, extension_nm: float) -> list[float]:
        """In our sign: extension is positive."""
        return [value * (extension_nm if value > 0 else flexion_nm) for value in self.shape]

    def pid(self, device: Parts) -> Pid:
        return Pid("knee_pid", 128.0, device.rate_hz, self.correction_nm, _MAX_KP, _MAX_KI, _MAX_KD)

    def blocks(self, device: Parts, model: ModelInterface | None) -> Sequence[BlockSpec]:
        return [_CURVE, self.pid(device)]

    def warnings(self, device: Parts) -> Sequence[str]:
        if self.ki > device.rate_hz / 4:
            return [f"controller.ki is {self.ki:g}, which may oscillate at {device.rate_hz:g} Hz; lower it"]
        return ()

    def build(self, context: Context) -> Controller:
        live = (*_PEAKS, "phases.*", "shape.*", "kp", "ki", "kd")
        controller = StrideController(self, context, _KneeJoint, live, update_hz=self.update_hz)
        peaks = {key: controller.parameters[key]._replace(high=self.max_peak_nm) for key in _PEAKS}
        controller.parameters = {**controller.parameters, **peaks}
        return controller


class _KneeJoint(StrideJoint[Knee]):
    def __init__(self, name: str, settings: Knee, context: Context, walker: Walker) -> None:
        side_and_kind(name, ("knee",))
        super().__init__(name, settings, context, walker)
        samples, sensed = context.samples, f"{name}_torque_nm"
        if sensed not in samples.slots:
            raise SettingError(
                "type",
                "this controller needs the interaction torque, measured between the leg and the exoskeleton; under "
                f"[sensors], add a torque sensor with joint = {name!r}",
            )
        if settings.feedback == "motor" and not self.joint.motor.make.REPORTS_TORQUE:
            raise SettingError(
                "feedback",
                'this make of motor gives no reliable report of torque; set feedback = "sensor" to use the joint\'s '
                "torque sensor instead",
            )
        self._sensed, self._interaction = samples.slot(sensed), samples.add(f"{name}_interaction_nm")
        self._measured = self._sensed if settings.feedback == "sensor" else samples.slot(f"{name}_reported_nm")
        self._state = samples.slot("guard_state")
        self._curve, self._pid = context.firmware.block(_CURVE), context.firmware.block(settings.pid(context.device))
        self._correction, self._tracking = Crossfade(settings.blend_s), False
        self._trial_curve = context.firmware.block(_CURVE)
        self._checked: tuple[tuple[float, ...], ...] = ()

    def check(self, settings: Knee) -> None:
        """The curve is linear in its two peaks, so it is highest at a corner of their range."""
        if (settings.phases, settings.shape) == self._checked:
            return
        most_nm = settings.max_peak_nm
        for peaks_nm in ((most_nm, 0.0), (0.0, most_nm), (most_nm, most_nm)):
            self._trial_curve.set_nodes(settings.phases, settings.knots_nm(*peaks_nm))
            curve_nm = [self._trial_curve.step(place / 400) for place in range(401)]
            for extreme_nm in (min(curve_nm), max(curve_nm)):
                if not self.joint.lowest_nm <= _ROUNDING * extreme_nm <= self.joint.highest_nm:
                    self.check_peak("max_peak_nm", extreme_nm)
        self._checked = settings.phases, settings.shape

    def take(self, settings: Knee, mode: str) -> None:
        self._curve.set_nodes(settings.phases, settings.knots_nm(settings.flexion_peak_nm, settings.extension_peak_nm))
        self._pid.set_gains(settings.kp, settings.ki, settings.kd)

    def law_nm(self) -> float:
        leg = self.leg
        return leg.share and leg.share * self._curve.step(leg.phase)

    def track_nm(self, target_nm: float, level: float, now_s: float) -> float:
        values = self.values
        values[self._interaction] = values[self._sensed]
        tracking = self.assisting and self.leg.share * level > 0 and values[self._state] == State.ON
        changed, self._tracking = tracking != self._tracking, tracking
        if changed:
            self._pid.reset()
        correction_nm = self._pid.step(target_nm - values[self._measured]) if tracking else 0.0
        return target_nm + self._correction.step(correction_nm, now_s, changed)

    def reset(self) -> None:
        super().reset()
        self._correction.restart()
