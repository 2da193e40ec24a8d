"""How earlier releases decided the torque, so that their logs replay exactly. Never change what this does."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

from exo_runtime.contracts.faults import Trouble
from exo_runtime.contracts.rules import FIRST_RULES, SECOND_RULES, THIRD_RULES
from exo_runtime.contracts.samples import Feed, Samples
from exo_runtime.controllers.level import Level
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.hardware.parts import Parts
from exo_runtime.motors.actuator import Actuator
from exo_runtime.pipeline.low_level import LowLevel
from exo_runtime.pipeline.pipeline import Pipeline
from exo_runtime.plausibility.checks import Situation
from exo_runtime.plausibility.monitor import PlausibilityMonitor
from exo_runtime.readers.replay.third import ThirdGuard
from exo_runtime.safety.checks import JointCheck, PoseCheck, SensorCheck
from exo_runtime.safety.guard import Guard
from exo_runtime.safety.limits import GuardLimits


class _FirstSensorCheck(SensorCheck):
    """A sensor that is slow by design got no more time than any other."""

    def __init__(self, feed: Feed, limits: GuardLimits) -> None:
        super().__init__(feed, limits)
        self._allow_silence(limits.sensor_silence_s)


class _FirstJointCheck(JointCheck):
    """A motor calibration from the virtual rig counted like any other."""

    def __init__(self, actuator: Actuator, limits: GuardLimits, samples: Samples) -> None:
        super().__init__(actuator, limits, samples)
        self.command_limit_nm = actuator.command_limit_nm


class _FirstPoseCheck(PoseCheck):
    """Every joint had one tolerance and no excuse, and the pose could be confirmed before arming."""

    def __init__(self, joints: Sequence[JointCheck], limits: GuardLimits, needed: bool) -> None:
        super().__init__(joints, limits, needed)
        self._tolerances_rad = dict.fromkeys(joints, limits.pose_tolerance_rad)
        self._started = True

    def confirm(self, stored: bool, arming: bool) -> Trouble | None:
        trouble = super().confirm(stored, arming=True)
        return trouble if arming else None


class FirstGuard(ThirdGuard):
    """It parked no drum, and a late tick counted for no more than one step in any time-out."""

    SENSOR_CHECK, JOINT_CHECK, POSE_CHECK = _FirstSensorCheck, _FirstJointCheck, _FirstPoseCheck

    def __init__(self, hardware: Hardware[Parts], limits: GuardLimits, *others: Any) -> None:
        super().__init__(hardware, limits, *others)
        self._parks = False

    def _check_starvation(self, gap_s: float) -> None:
        """There was no such check."""

    def _check_inputs(self, gap_s: float, step_s: float) -> None:
        self._run_checks(step_s, late_s=0.0)


class _ThirdPipeline(Pipeline):
    """Its guard moved the drums itself."""

    GUARD: ClassVar[type[Guard]] = ThirdGuard

    def _make_low_level(self) -> LowLevel:
        return LowLevel({}, self.samples)


class _FirstPipeline(_ThirdPipeline):
    """It had no plausibility checks, and all the time under torque counted as habituation."""

    GUARD = FirstGuard

    def _make_level(self) -> Level:
        return Level(self.hardware.device.habituation)

    def _make_monitor(self, situation: Situation) -> PlausibilityMonitor:
        return PlausibilityMonitor(situation, checked=False)


class _SecondPipeline(_ThirdPipeline):
    """The ankle's controller checked its own torque sensor; see `controllers/retired.py`."""

    def _make_monitor(self, situation: Situation) -> PlausibilityMonitor:
        return PlausibilityMonitor(replace(situation, tracks_torque=False))


def pipeline_of(version: int) -> type[Pipeline]:
    earlier: dict[int, type[Pipeline]] = {
        FIRST_RULES: _FirstPipeline,
        SECOND_RULES: _SecondPipeline,
        THIRD_RULES: _ThirdPipeline,
    }
    return earlier.get(version, Pipeline)
