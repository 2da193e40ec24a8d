"""Are these real steps forward? A controller that follows the stride gives torque only while the last strides were."""

import math
from collections.abc import Iterator

import numpy as np

from exo_runtime.body.relations import SAMPLE_HZ, WINDOW_S, Leg
from exo_runtime.body.series import Series, correlation
from exo_runtime.contracts import signals
from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.signals import other_side
from exo_runtime.gait.leg import UNEVEN, UNEVEN_ON_THE_LEVEL, land_in_turn
from exo_runtime.gait.walker import EVENT_SIGNALS
from exo_runtime.plausibility.check import UNPROVEN, PlausibilityCheck
from exo_runtime.plausibility.history import History

_PHASES = np.linspace(0, 1, 51)
_ROWS, _LEAST_ROWS = round(WINDOW_S * SAMPLE_HZ), 15
_LEAST_MOVE_RAD, _AS_ONE = 0.1, 0.85
_EARLY_PUSH_OFF_S, _ALOFT_S = 0.07, 1.7
_ADVICE = "if the wearer walks forward, a foot sensor may be swapped, stuck or late, or a joint's sign reversed"


def foot_sensed(samples: Samples, side: str) -> bool:
    """If not, strikes are worked out from the joints by a network, and are no evidence of what the foot does."""
    return any(f"{side}_{signal}" in samples.slots for signal in EVENT_SIGNALS.values())


def _down_signal(samples: Samples, side: str) -> str:
    """A switch itself, where it is the only contact: the stance that is logged goes on over a strike that it missed."""
    sensed = [name for signal in EVENT_SIGNALS.values() if (name := f"{side}_{signal}") in samples.slots]
    return sensed[0] if sensed and sensed[0].endswith("_switch") else f"{side}_gait_stance"


class Steps(PlausibilityCheck):
    sides = signals.SIDES
    objection = UNPROVEN

    def __init__(self, samples: Samples, history: History, level_only: bool) -> None:
        self._values, self._history, self._level_only = samples.values, history, level_only
        followed = [side for side in signals.SIDES if f"{side}_gait_strides" in samples.slots]
        self._slots = {
            side: [*map(samples.slot, (f"{side}_gait_strides", _down_signal(samples, side), f"{side}_gait_share"))]
            for side in followed
        }
        self._strides = dict.fromkeys(followed, 0.0)
        self._struck_s, self._lifted_s = dict.fromkeys(followed, -math.inf), dict.fromkeys(followed, -math.inf)
        self._good = dict.fromkeys(followed, 0)  # strides in a row, counted from -2 after a bad one
        self._problem, self._judged = "", False

    def step(self, now_s: float) -> None:
        wanted = False
        for side, (strides_slot, stance_slot, scale_slot) in self._slots.items():
            if self._values[scale_slot] > 0:
                wanted = True
            if self._values[strides_slot] > self._strides[side]:
                self._judge(side, now_s)
                self._strides[side] = self._values[strides_slot]
                self._struck_s[side] = now_s
            if self._values[stance_slot] > 0.5:
                self._lifted_s[side] = now_s
        self.objection = self._present_problem(now_s)
        if self.objection and not wanted:  # nobody needs telling while the controller asks for no torque
            self.objection = UNPROVEN

    def _present_problem(self, now_s: float) -> str:
        if not self._judged:
            return UNPROVEN
        if min(self._good.values()) < 0:
            return f"{self._problem}; {_ADVICE}"
        longest = min(self._lifted_s, key=self._lifted_s.__getitem__)
        if now_s - self._lifted_s[longest] > _ALOFT_S:  # the phase runs on over one missed strike, but not over two
            return f"the {longest} foot does not land; {_ADVICE}"
        return ""

    def _judge(self, side: str, now_s: float) -> None:
        began_s = self._struck_s[side]
        rows = self._history.rows_since(began_s)
        if rows >= self._history.count:  # its start was not seen
            return
        problem = (
            next(self._problems(side, rows, began_s, now_s), "") if rows >= _LEAST_ROWS else "a stride is too short"
        )
        self._judged = True
        if problem:
            self._problem, self._good[side] = problem, -2
        else:
            self._good[side] += 1

    def _problems(self, side: str, rows: int, began_s: float, now_s: float) -> Iterator[str]:
        legs, far, stride_s = self._history.legs(rows), other_side(side), now_s - began_s
        most_uneven = UNEVEN_ON_THE_LEVEL if self._level_only else UNEVEN
        if far in self._struck_s and not land_in_turn(self._struck_s[far] - began_s, stride_s, most_uneven):
            yield "the feet do not land alternately"
        own, other = legs[side], legs[far]
        if "hip_angle" in own and not hip_steps(_by_phase(own, "hip_angle"), other.get("hip_angle"), own["hip_angle"]):
            yield f"the {side} hip does not move as in a step forward"
        if "knee_angle" in own and not knee_steps(_by_phase(own, "knee_angle"), self._level_only):
            yield f"the {side} knee does not bend in swing"
        if "ankle_angle" in own and self._level_only:
            earliest = (self._lifted_s[side] - _EARLY_PUSH_OFF_S - began_s) / stride_s
            if not ankle_steps(_by_phase(own, "ankle_angle"), earliest):
                yield f"the {side} ankle does not push off as its foot leaves the ground"
        if "shank_imu_gyro_z" in own and _by_phase(own, "shank_imu_gyro_z")[35:47].mean() < 0:
            yield f"the {side} shank does not swing forward"


class LegsAlternate(PlausibilityCheck):
    """In place of Steps where a network finds the strikes: both legs must move, and not as one."""

    every = 5
    sides = signals.SIDES
    objection = UNPROVEN

    def __init__(self, history: History, channel: str) -> None:
        self._history, self._channel = history, channel

    def step(self, now_s: float) -> None:
        left, right = (self._history.channel(side, self._channel, _ROWS) for side in signals.SIDES)
        if len(left) < _LEAST_ROWS or min(np.ptp(left), np.ptp(right)) < _LEAST_MOVE_RAD:
            self.objection = UNPROVEN  # standing is no news
        elif correlation(left, right) > _AS_ONE:
            self.objection = "both legs move together instead of alternately; a joint's sign may be reversed"
        else:
            self.objection = ""


def _by_phase(leg: Leg, name: str) -> Series:
    time_s = leg["time_s"]
    return np.asarray(np.interp(_PHASES, (time_s - time_s[0]) / (time_s[-1] - time_s[0]), leg[name]))


def hip_steps(angle: Series, other: Series | None, own: Series) -> bool:
    """It extends in stance. Going down stairs it hardly does, but then it stays flexed, unlike in marching."""
    if other is not None and np.ptp(own - other) < 0.12:  # as in a squat
        return False
    extension_rad = angle[:4].mean() - angle[20:28].mean()
    return bool(np.ptp(angle) > 0.12 and (extension_rad > 0.1 or (extension_rad > -0.3 and angle[:25].mean() > 0.08)))


def knee_steps(angle: Series, level_only: bool) -> bool:
    """It bends furthest in swing. Walking backward or up stairs, that comes late."""
    bent_most = _PHASES[angle.argmin()]
    return bool(np.ptp(angle) > 0.3 and bent_most > 0.5 and (bent_most < 0.85 or not level_only))


def ankle_steps(angle: Series, earliest: float) -> bool:
    """It dorsiflexes under load, which no cable can make it do, and plantarflexes briskly as the foot leaves.

    Then it comes back before it lands, which it does not going down stairs.
    """
    bottom = int((np.maximum.accumulate(angle) - angle).argmax())
    if not max(earliest, 0.3) <= _PHASES[bottom] < 0.85:
        return False
    before = angle[: bottom + 1]
    rise_rad, fall_rad = np.ptp(before[: before.argmax() + 1]), (before[:-7] - before[7:]).max()
    return bool(rise_rad > 0.08 and fall_rad > 0.1 and angle[-1] - angle[bottom] > 0.04)
