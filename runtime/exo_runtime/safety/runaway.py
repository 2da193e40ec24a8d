"""A joint that its motor is speeding up, with nothing to resist it: an empty frame, or a strap that has come off.

A wearer's own swings can be just as fast. But they repeat, so a joint may go a little faster than it lately has.
"""

import math

from exo_runtime.safety.feet import Foot

_RATE_S = 0.01  # the time constant over which the acceleration is taken
_AHEAD_S = 0.015  # for a cut to reach the motor
_LEAST_NM = 0.5  # less hardly moves a frame against its friction
_FASTER, _SPAN_S = 1.2, 1.25  # than its fastest whole movement that way, in this span of time and the last
_OFF_S, _RETURN_S = 1.0, 0.5


class Runaway:
    def __init__(self, foot: Foot, least_rad_s: float) -> None:
        self._foot, self._least_rad_s = foot, least_rad_s
        self._smooth_rad_s = 0.0
        self._peak_rad_s = 0.0  # of the movement under way, signed
        self._usual_rad_s, self._before_rad_s = [0.0, 0.0], [0.0, 0.0]  # backward and forward
        self._span_s = 0.0
        self._cut_s = -math.inf

    def scale(self, speed_rad_s: float, sent_nm: float, now_s: float, step_s: float) -> float:
        """The fraction of its limit that the joint may have. Call once a tick."""
        if not math.isfinite(speed_rad_s):
            return 0.0
        change_rad_s = speed_rad_s - self._smooth_rad_s
        self._smooth_rad_s += change_rad_s * step_s / (_RATE_S + step_s)
        self._remember(speed_rad_s, now_s)
        if self._foot.bearing:
            self._cut_s = -math.inf
            return 1.0
        driven = abs(sent_nm) > _LEAST_NM and sent_nm * speed_rad_s > 0 and sent_nm * change_rad_s > 0
        coming_rad_s = speed_rad_s + change_rad_s * _AHEAD_S / (_RATE_S + step_s)
        if driven and abs(coming_rad_s) > self._most_rad_s(speed_rad_s):
            self._cut_s = now_s
        return min(max((now_s - self._cut_s - _OFF_S) / _RETURN_S, 0.0), 1.0)

    def _most_rad_s(self, speed_rad_s: float) -> float:
        way = 1 if speed_rad_s > 0 else 0
        usual_rad_s = max(self._usual_rad_s[way], self._before_rad_s[way])
        return max(self._least_rad_s, _FASTER * usual_rad_s)

    def _remember(self, speed_rad_s: float, now_s: float) -> None:
        if now_s - self._span_s > _SPAN_S:
            self._span_s = now_s
            self._before_rad_s = self._usual_rad_s
            self._usual_rad_s = [0.0, 0.0]
        if speed_rad_s * self._peak_rad_s < 0:
            way = 1 if self._peak_rad_s > 0 else 0
            self._usual_rad_s[way] = max(self._usual_rad_s[way], abs(self._peak_rad_s))
            self._peak_rad_s = 0.0
        if abs(speed_rad_s) > abs(self._peak_rad_s):
            self._peak_rad_s = speed_rad_s
