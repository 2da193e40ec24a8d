"""How hard an ankle may be plantarflexed now. The foot's load and the ankle's motion each set a bound of their own.

Either bound alone ends the pull by toe-off, so a late, stuck or silent sensor does not carry it into swing.
"""

import math
from collections import deque

from exo_runtime.contracts.samples import Samples
from exo_runtime.motors.cable import Cable
from exo_runtime.motors.joint import Joint
from exo_runtime.safety.feet import Foot
from exo_runtime.safety.limits import GuardLimits

_LOAD_RATE_S = 0.015  # the time constant over which the load's rate is taken
# A push-off is a brisk plantarflexion. Real walkers leave the ground 0.24 to 0.75 rad into it.
_SLOW_RAD_S, _BRISK_RAD_S = 0.5, 1.5  # slower plantarflexion does not count, and faster is a push-off for sure
_FULL_RAD, _NONE_RAD = 0.14, 0.29  # the pull fades between these
_MOST_AHEAD_RAD_S = 3.0  # a faster push-off also goes deeper, so it is no nearer to toe-off
_DEEPEST_RAD = 1.0  # no push-off goes further, and one wild sample must not be remembered for minutes
_FRESH_S, _STALE_S = 0.025, 0.06  # it also fades between these ages of the latest sample
_TAUT_NM = 12.0  # by this pull, a cable's slack has been taken up
_HELD_SCALE, _HOLD_S = 0.8, 0.4  # once its bound has fallen this far, a pull does not come back for as long as a swing
# In walking, the foot leaves 5 to 50 ms after the ankle's fastest plantarflexion.
_TOE_OFF_AFTER_S, _DELAY_SPREAD_S = 0.025, 0.02
_LEAST_PUSH_OFF_RAD_S, _LONGEST_DELAY_S = 2.0, 0.3
_SWING_S = 0.12  # a shorter lift is a dropout


def fading(value: float, full: float, none: float) -> float:
    """1 up to `full`, and 0 from `none` on and for NaN."""
    return min((none - value) / (none - full), 1.0) if value < none else 0.0


def certain_delay_s(measured_s: float) -> float:
    """The part of a measured delay that cannot be the wearer's own way of pushing off."""
    return max(measured_s - _DELAY_SPREAD_S, 0.0)


class ContactDelay:
    """How late a foot's sensor shows toe-off, against the ankle's motion. It is the median of the last three swings."""

    def __init__(self, foot: Foot) -> None:
        self._foot = foot
        self._fastest_rad_s = 0.0
        self._fastest_s = self._measured_s = -math.inf
        self._delays_s = deque([0.0] * 3, 3)
        self.seconds = 0.0

    def step(self, falling_rad_s: float, now_s: float) -> None:
        if falling_rad_s > self._fastest_rad_s or now_s - self._fastest_s > _LONGEST_DELAY_S + _SWING_S:
            self._fastest_rad_s = falling_rad_s
            self._fastest_s = now_s
        lifted_s = self._foot.down_s
        if lifted_s == self._measured_s or now_s - lifted_s < _SWING_S:
            return
        self._measured_s = lifted_s
        if self._fastest_rad_s > _LEAST_PUSH_OFF_RAD_S:
            self._delays_s.append(max(lifted_s - self._fastest_s - _TOE_OFF_AFTER_S, 0.0))
            self.seconds = sorted(self._delays_s)[1]


class PushOff:
    """How much of its limit an ankle may have, by how far into a push-off it is."""

    def __init__(self) -> None:
        self.top_rad = -math.inf

    def scale(self, angle_rad: float, falling_rad_s: float, ahead_s: float, step_s: float) -> float:
        if not math.isfinite(angle_rad + falling_rad_s):
            return 0.0
        self.top_rad = max(angle_rad, self.top_rad - _SLOW_RAD_S * step_s)
        self.top_rad = min(self.top_rad, angle_rad + _DEEPEST_RAD)
        going_on_rad_s = min(max(falling_rad_s, 0.0), _MOST_AHEAD_RAD_S)
        coming_rad = self.top_rad - angle_rad + going_on_rad_s * ahead_s
        return fading(coming_rad, _FULL_RAD, _NONE_RAD)


class DrumPushOff:
    """The same from the drum, which moves with the ankle while its cable is taut. It does not share the foot's link."""

    def __init__(self, name: str, cable: Cable, samples: Samples) -> None:
        self._stiffness_nm_rad, self._values, self._push_off = cable.stiffness_nm_rad, samples.values, PushOff()
        self._angle_slot, self._speed_slot = samples.slot(f"{name}_angle_rad"), samples.slot(f"{name}_velocity_rad_s")

    def scale(self, pull_nm: float, ahead_s: float, step_s: float) -> float:
        if pull_nm < _TAUT_NM:
            self._push_off.top_rad = -math.inf
            return 1.0
        angle_rad = self._values[self._angle_slot] + pull_nm / self._stiffness_nm_rad
        return self._push_off.scale(angle_rad, -self._values[self._speed_slot], ahead_s, step_s)


class AnkleBound:
    def __init__(
        self, name: str, joint: Joint, motion: tuple[str, str] | None, foot: Foot, samples: Samples, limits: GuardLimits
    ) -> None:
        """`motion` names the ankle's angle and velocity, if the device senses them."""
        self._limit_nm, self._foot, self._limits, self._samples = joint.usable_nm, foot, limits, samples
        self._push_off = PushOff()
        self._drum = DrumPushOff(name, joint.cable, samples) if joint.cable else None
        self._motion = motion and (samples.slot(motion[0]), samples.slot(motion[1]))
        self._feeds = [feed for feed in (foot.feed, motion and samples.feed_of(motion[0])) if feed]
        self._motor_slot = None if joint.cable else samples.slot(f"{name}_heard_s")  # if the motor senses the joint
        self._smooth_load = self._scale = 0.0
        self._held_until_s = -math.inf
        self._pushing_off = False
        self._held_for = ""
        self.delay = ContactDelay(foot)
        self.reason = ""

    def most_nm(self, pull_nm: float, now_s: float, step_s: float) -> float:
        """Call once a tick, after the foot's step. `pull_nm` is the last tick's."""
        age_s = self._age_s(now_s)
        ahead_s = self._limits.toe_off_margin_s + min(age_s, _STALE_S)
        age_scale = fading(age_s, _FRESH_S, _STALE_S)
        motion_scale = self._motion_scale(ahead_s, now_s, step_s)
        if self._drum:
            motion_scale = min(motion_scale, self._drum.scale(pull_nm, self._limits.toe_off_margin_s, step_s))
        scale = min(age_scale, motion_scale)
        if now_s < self._held_until_s:
            scale = min(scale, self._scale)
        else:
            self._held_for = "a sensor's latest sample is too old" if age_scale < motion_scale else "it has pushed off"
            if scale < _HELD_SCALE and pull_nm > self._limits.ankle_swing_nm:
                self._held_until_s = now_s + _HOLD_S
        self._scale = scale
        by_motion_nm = scale * self._limit_nm
        by_load_nm = self._by_load_nm(ahead_s, step_s)
        self.reason = "its foot bears too little load" if by_load_nm < by_motion_nm else self._held_for
        return max(min(by_load_nm, by_motion_nm), self._limits.ankle_swing_nm)

    def _age_s(self, now_s: float) -> float:
        """A lost sensor is done without, as long as something else can still show toe-off."""
        ages_s = [feed.overdue_s(now_s) for feed in self._feeds if feed not in self._samples.lost]
        if self._motor_slot is not None:
            ages_s.append(now_s - self._samples.values[self._motor_slot])
        return max(ages_s, default=math.inf if self._feeds else 0.0)

    def _motion_scale(self, ahead_s: float, now_s: float, step_s: float) -> float:
        if self._motion is None:
            return 1.0
        angle_rad = self._samples.values[self._motion[0]]
        falling_rad_s = -self._samples.values[self._motion[1]]
        if math.isfinite(falling_rad_s):
            self.delay.step(falling_rad_s, now_s)
        self._pushing_off = falling_rad_s > _BRISK_RAD_S
        return self._push_off.scale(angle_rad, falling_rad_s, ahead_s, step_s)

    def _by_load_nm(self, ahead_s: float, step_s: float) -> float:
        foot = self._foot
        if not foot.sensed:
            return math.inf
        if not (foot.down and math.isfinite(foot.load)):
            self._smooth_load = 0.0
            return 0.0
        if not foot.weighs:
            return math.inf
        change_per_s = (foot.load - self._smooth_load) / (_LOAD_RATE_S + step_s)
        self._smooth_load += change_per_s * step_s
        if self._pushing_off:  # the load falls in mid-stance too, but not on to zero
            ahead_s += certain_delay_s(self.delay.seconds)
        coming_load = foot.load + min(change_per_s, 0.0) * ahead_s
        return self._limits.ankle_lever_m * foot.weight_n * coming_load
