"""Whether a foot is on the ground, from one signal. Every threshold here is ours."""

import math
import statistics
from abc import ABC, abstractmethod

# Loads, as fractions of body weight over what the sensor reads in the air.
_TOUCH, _LOADED, _UNLOADED = 0.02, 0.10, 0.04
_MOST_FLOOR = 0.12  # laces press on an insole, and its zero drifts
_FLOOR_FALL_S, _FLOOR_RISE_S = 0.03, 0.6  # time constants; one dropped sample must not become the floor
_CONFIRM_S = 0.008  # one stray sample is no strike
_MOST_BACKDATING_S = 0.08
_SHORTEST_SWING_S = 0.12  # anything shorter is a bounce or a dropout
_SOONEST_STRIDE_S = 0.45  # a switch that closes again sooner is chattering
_SOONEST_FRACTION, _SURE_SWING_S = 0.6, 0.3  # so is one within this fraction of a stride, unless it was open this long
_SHORTEST_STANCE, USUAL_TOE_OFF = 0.25, 0.6  # of a stride

_SWING_RAD_S, _SWING_RAD = 1.0, 0.3  # the least that a shank does in a swing
_SWING_FRACTION = 0.4  # of the last swing's peak rate
_LANDING_S = 0.035  # from the end of the shank's forward swing to contact
_RUNNING_STRIDE_S, _LOPING_STRIDE_S = 0.8, 1.0  # between them, it is running if the shank rotates fast on landing
_RUNNING_LANDING_RAD_S = -4.5
_FORGET_S = 3.0


class Contact(ABC):
    """Finds one foot's heel strikes and stance in one signal."""

    sensed = True  # whether `stance` rests on a sensor

    def __init__(self) -> None:
        self.stance = False
        self.strike_s = -math.inf  # the latest heel strike, which is a little before it could be known

    @abstractmethod
    def step(self, value: float, now_s: float) -> bool:
        """Take the latest sample, and return whether it shows a heel strike. NaN changes nothing."""


class ForceContact(Contact):
    """Foot contact from an insole or a switch. `weight` is its reading under full body weight."""

    def __init__(self, weight: float) -> None:
        super().__init__()
        self._weight, self._floor = weight, _MOST_FLOOR
        self._last_s = self._clear_s = self._light_s = -math.inf
        self.load = 0.0  # over the floor, as a fraction of `weight`
        self._lifted_s = math.nan  # a foot that is down from the start has not struck

    def step(self, value: float, now_s: float) -> bool:
        load, floor = value / self._weight, self._floor
        if load < _MOST_FLOOR + _UNLOADED:
            rate = min((now_s - self._last_s) / (_FLOOR_FALL_S if load < floor else _FLOOR_RISE_S), 1.0)
            floor = self._floor = min(max(floor + rate * (load - floor), 0.0), _MOST_FLOOR)
        self._last_s = now_s
        self.load = load = load - floor
        if self.stance:
            if load < _UNLOADED:
                self.stance, self._lifted_s, self._clear_s, self._light_s = False, now_s, now_s, now_s
        elif load < _LOADED:
            if self._light_s == -math.inf:
                self._lifted_s = -math.inf
            self._light_s = now_s
            if load < _TOUCH:
                self._clear_s = now_s
        elif load >= _LOADED and now_s - self._light_s >= _CONFIRM_S:
            self.stance = True
            if now_s - self._lifted_s >= _SHORTEST_SWING_S:
                self.strike_s = max(self._clear_s, now_s - _MOST_BACKDATING_S)
                return True
        return False


class SwitchContact(ForceContact):
    """A switch that may chatter. One under the `heel` alone opens early, so stance is held for its usual time."""

    def __init__(self, heel: bool = False) -> None:
        super().__init__(1.0)
        self._heel, self._pressed = heel, False
        self._strides_s: list[float] = []  # the latest three
        self._usual_s = 0.0

    def step(self, value: float, now_s: float) -> bool:
        before_s, usual_s, self.stance = self.strike_s, self._usual_s, self._pressed
        struck = super().step(value, now_s)
        soonest_s = _SOONEST_FRACTION * usual_s if now_s - self._lifted_s < _SURE_SWING_S else 0.0
        if struck and self.strike_s - before_s < max(soonest_s, _SOONEST_STRIDE_S):
            struck, self.strike_s = False, before_s
        if struck:
            self._count(self.strike_s - before_s)
        self._pressed = self.stance
        self.stance |= now_s - self.strike_s < (USUAL_TOE_OFF if self._heel else _SHORTEST_STANCE) * self._usual_s
        return struck

    def _count(self, stride_s: float) -> None:
        self._strides_s = [*self._strides_s[-2:], stride_s] if stride_s < _FORGET_S else []
        self._usual_s = statistics.median_low(self._strides_s or [0.0])


class GyroContact(Contact):
    """Foot contact from the shank's gyro (z), which has one large positive lobe in swing, ending at heel strike.

    In walking the foot leaves just after the trough before that lobe; in running, at the hump before the trough.
    """

    def __init__(self) -> None:
        super().__init__()
        self.stance = True
        self._last_s = self._landing_s = self._stride_s = math.inf
        self._swept_rad = self._peak_rad_s = self._last_peak_rad_s = 0.0
        self._trough_rad_s, self._hump_rad_s, self._landed_hard = 0.0, -math.inf, False

    def step(self, value: float, now_s: float) -> bool:
        step_s, self._last_s = max(now_s - self._last_s, 0.0), now_s
        if value > 0:
            self._swept_rad += value * step_s
            self._peak_rad_s = max(self._peak_rad_s, value)
            if self._swung(now_s):
                self.stance = False
        elif value <= 0:
            if self._swung(now_s):
                self._landing_s, self._last_peak_rad_s = now_s - step_s / 2 + _LANDING_S, self._peak_rad_s
            self._swept_rad = self._peak_rad_s = 0.0
        if now_s >= self._landing_s:
            self._stride_s = self._landing_s - self.strike_s
            self.stance, self.strike_s, self._landing_s = True, self._landing_s, math.inf
            self._trough_rad_s, self._hump_rad_s, self._landed_hard = 0.0, -math.inf, False
            return True
        since_s = now_s - self.strike_s
        if since_s > _FORGET_S and not self._swept_rad and self._landing_s == math.inf:
            self.stance = True
        elif self.stance and since_s < self._stride_s < _FORGET_S and self._left(value, since_s / self._stride_s):
            self.stance = False
        return False

    def _swung(self, now_s: float) -> bool:
        usual_rad_s = self._last_peak_rad_s if now_s - self.strike_s < _FORGET_S / 2 else 0.0
        return self._swept_rad > _SWING_RAD and self._peak_rad_s > max(_SWING_RAD_S, _SWING_FRACTION * usual_rad_s)

    def _left(self, rate_rad_s: float, phase: float) -> bool:
        scale_rad_s = self._last_peak_rad_s
        if phase < 0.2 and rate_rad_s < _RUNNING_LANDING_RAD_S:
            self._landed_hard = True
        if self._stride_s < (_LOPING_STRIDE_S if self._landed_hard else _RUNNING_STRIDE_S):
            if phase > 0.2:
                self._hump_rad_s = max(self._hump_rad_s, rate_rad_s)
            return rate_rad_s < self._hump_rad_s - 0.04 * scale_rad_s
        if phase > 0.45:
            self._trough_rad_s = min(self._trough_rad_s, rate_rad_s)
        return self._trough_rad_s < -0.25 * scale_rad_s and rate_rad_s > 0.7 * self._trough_rad_s
