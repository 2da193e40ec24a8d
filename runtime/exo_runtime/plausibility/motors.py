"""Does each motor do as it is told, and does its angle move without jumps?"""

import functools
import math
from collections import deque
from collections.abc import Callable
from operator import itemgetter

from exo_runtime.body.relations import SAMPLE_HZ
from exo_runtime.contracts.faults import Fault
from exo_runtime.contracts.samples import Samples
from exo_runtime.motors.joint import Joint
from exo_runtime.plausibility.check import Failure, PlausibilityCheck
from exo_runtime.safety.guard import State

_JUMP_RAD = 0.5  # a geared encoder wakes up wrong by multiples of 0.7 rad
_TOLD_NM, _TOLD_SAMPLES = 0.5, 12  # at the motor: less than this is lost in the noise of its report
_LEAST_REPORTED, _MOST_REPORTED, _REPORT_NOISE_NM = 0.35, 2.5, 1.5
_LEAST_MEASURED, _MOST_MEASURED = 0.64, 1.5
_LEAST_FED_BACK, _TELLING_NM_S = 0.3, 2.0  # feedback from a sensor that shows less would pull too hard in every stride
_FRICTION_NM, _TELLING_NM = 0.25, 0.7  # RMS; friction is allowed for both at the motor and at the joint
_PULSE_SAMPLES, _REST_SAMPLES, _IDLE_NM = round(1.0 * SAMPLE_HZ), 6, 0.05
_SNAG_NM, _SNAG_SAMPLES = 5.0, 4
_ZERO_NM, _ZERO_SAMPLES = 1.1, 20


def _reader(samples: Samples, *names: str) -> Callable[[], tuple[float, ...]]:
    return functools.partial(itemgetter(*map(samples.slot, names)), samples.values)


class AngleJump(PlausibilityCheck):
    """An angle must change as its speed says, also over a time in which nothing was received."""

    def __init__(self, samples: Samples, name: str, angle: str, speed: str, received: str) -> None:
        self._name, self._read = name, _reader(samples, angle, speed, received)
        self._last = math.nan, math.nan, math.nan
        self._errors_rad = deque([0.0] * 6, 6)  # summed since the start

    def step(self, now_s: float) -> Failure | None:
        angle_rad, speed_rad_s, received_s = self._read()
        before_rad, before_rad_s, before_s = self._last
        if received_s == before_s:
            return None
        self._last, errors_rad = (angle_rad, speed_rad_s, received_s), self._errors_rad
        error_rad = angle_rad - before_rad - (speed_rad_s + before_rad_s) / 2 * (received_s - before_s)
        if not (math.isfinite(error_rad) and received_s - before_s < 0.2):  # a longer silence is the guard's affair
            return None
        errors_rad.append(errors_rad[-1] + error_rad)
        first, second, third, *after = errors_rad
        jump_rad = sorted(after)[1] - sorted((first, second, third))[1]  # medians, so that one bad sample is no jump
        if abs(jump_rad) < _JUMP_RAD:
            return None
        advice = "it may have restarted or slipped; check its power and its coupling, and run `exoloop calibrate`"
        return Failure(Fault.ANGLE_JUMP, f"{self._name}'s angle jumped by {jump_rad:.2f} rad; {advice}")


class ReportedTorque(PlausibilityCheck):
    """Only sizes are compared, since some drives report no reliable sign."""

    def __init__(self, samples: Samples, name: str, joint: Joint) -> None:
        self._name, self._gearing = name, joint.gearing
        self._read = _reader(samples, f"{name}_command_nm", f"{name}_reported_nm", "guard_state")
        self._told_nm = self._reported_nm = 0.0
        self._count = 0

    def step(self, now_s: float) -> Failure | None:
        told_nm, reported_nm, state = map(abs, self._read())
        reported_nm /= self._gearing
        if state != State.ON:
            self._told_nm, self._reported_nm, self._count = 0.0, 0.0, 0
        elif math.isfinite(reported_nm) and (told_nm > _TOLD_NM or reported_nm > _REPORT_NOISE_NM):
            self._told_nm += told_nm
            self._reported_nm += reported_nm
            self._count += 1
        if self._count < _TOLD_SAMPLES:
            return None
        told_nm, reported_nm = self._told_nm / self._count, self._reported_nm / self._count
        self._told_nm, self._reported_nm, self._count = 0.0, 0.0, 0
        if _LEAST_REPORTED * told_nm <= reported_nm <= _MOST_REPORTED * told_nm + _REPORT_NOISE_NM:
            return None
        cause = "it may have restarted, and be disabled" if reported_nm < told_nm else "something else may command it"
        seen = f"{self._name}'s motor reports {reported_nm:.1f} Nm for a command of {told_nm:.1f}"
        message = f"{seen}; {cause}; check its power and its settings"
        return Failure(Fault.TORQUE_NOT_DELIVERED, message, disobeys=self._name)


class MeasuredTorque(PlausibilityCheck):
    """The measured torque against the sent one, over each pulse of torque, so that the sensor's lag does not matter."""

    def __init__(self, samples: Samples, name: str, joint: Joint, sensor: str, *, strict: bool, fed_back: bool) -> None:
        """Unless it is `strict`, it finds only a sensor that is unfit to be `fed_back`."""
        self._name, self._sensor, self._strict, self._fed_back = name, sensor, strict, fed_back
        self._read = _reader(samples, f"{name}_sent_nm", f"{name}_torque_nm", "guard_state")
        self._pulls = joint.cable.sign if joint.cable else 0.0  # without one, the leg may load the sensor freely
        self._friction_nm = _FRICTION_NM * (1 + joint.gearing)
        self._pairs_nm: list[tuple[float, float]] = []
        self._idle = self._snagged = 0
        self._slack_nm: deque[float] = deque(maxlen=_ZERO_SAMPLES)

    def step(self, now_s: float) -> Failure | None:
        sent_nm, measured_nm, state = self._read()
        if state != State.ON or not math.isfinite(measured_nm):
            self._pairs_nm, self._idle, self._snagged = [], 0, 0
            self._slack_nm.clear()
            return None
        self._idle = self._idle + 1 if abs(sent_nm) < _IDLE_NM else 0
        if self._pairs_nm or not self._idle:
            self._pairs_nm.append((sent_nm, measured_nm))
            if self._idle == _REST_SAMPLES or len(self._pairs_nm) == _PULSE_SAMPLES:
                return self._judge_pulse()
        elif self._strict and self._idle > _REST_SAMPLES:
            return self._judge_slack(self._pulls * measured_nm)
        return None

    def _judge_pulse(self) -> Failure | None:
        sent, measured = zip(*self._pairs_nm, strict=True)
        self._pairs_nm = []
        sent_nm, measured_nm = (math.hypot(*series) / math.sqrt(len(series)) for series in (sent, measured))
        if sent_nm < _TELLING_NM:
            return None
        likeness = sum(a * b for a, b in zip(sent, measured, strict=True)) / len(sent) / (sent_nm * measured_nm + 1e-9)
        # The leg loads the sensor too, so a reading that is large counts only where it has the torque's shape.
        too_large = likeness > 0.9 and measured_nm - self._friction_nm > _MOST_MEASURED * sent_nm
        too_small = measured_nm + self._friction_nm < _LEAST_MEASURED * sent_nm
        wrong = too_large or too_small or likeness < -0.7
        telling = sum(map(abs, sent)) / SAMPLE_HZ > _TELLING_NM_S
        lost = telling and likeness * measured_nm < _LEAST_FED_BACK * sent_nm
        if not ((self._strict and wrong) or (self._fed_back and lost)):
            return None
        fraction = math.copysign(measured_nm / sent_nm, likeness + 0.7)
        advice = "check the sensor's direction and scale, and the motor's coupling or cable, with `exoloop rig check`"
        seen = f"{self._sensor} shows {fraction:.0%} of the torque that was sent to {self._name}"
        return Failure(Fault.TORQUE_NOT_DELIVERED, f"{seen}; {advice}")

    def _judge_slack(self, pull_nm: float) -> Failure | None:
        """A cable that is sent no torque hangs slack, and its torque sensor reads zero."""
        self._slack_nm.append(pull_nm)
        self._snagged = self._snagged + 1 if pull_nm > _SNAG_NM else 0
        if self._snagged >= _SNAG_SAMPLES:
            advice = "check the sign of the joint's encoder, and that the cable runs freely"
            seen = f"{self._sensor} shows {pull_nm:.0f} Nm on {self._name} with none sent"
            return Failure(Fault.TORQUE_NOT_DELIVERED, f"{seen}; {advice}")
        if len(self._slack_nm) == _ZERO_SAMPLES and (min(self._slack_nm) > _ZERO_NM or max(self._slack_nm) < -_ZERO_NM):
            advice = "its zero has drifted; start the run again with the cable slack, which tares it"
            return Failure(Fault.SENSORS_DISAGREE, f"{self._sensor} shows {pull_nm:.1f} Nm on a slack cable; {advice}")
        return None
