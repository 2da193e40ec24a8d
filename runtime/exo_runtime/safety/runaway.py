"""A joint that its motor is speeding up, with nothing to resist it: an empty frame, or a strap that has come off.

A wearer's own swings can be just as fast. But they repeat, so a joint may go a little faster than it lately has.
"""

import math

from exo_runtime.safety.feet import Feet, Foot

_RATE_S = 0.01  # the time constant over which the acceleration is taken
_AHEAD_S = 0.015  # for a cut to reach the motor
_LEAST_NM = 0.5  # less hardly moves a frame against its friction
# More than any bare frame has below each joint, and far less than a leg.
FRAME_KG_M2 = {"hip": 0.35, "knee": 0.08, "ankle": 0.03}
_LEAST_RAD_S2 = 25.0  # more than a brisk squat has; with less, a joint gains little speed within its range
_IDLE_FRACTION = 0.3  # of the speed, while the feet show that no leg is in swing
_FASTER, _SPAN_S = 1.2, 1.25  # than its fastest whole movement that way, in this span of time and the last
_OFF_S, _RETURN_S = 1.0, 0.5
_SHORTEST_OFF_S = 0.2  # after this, a foot that bears the body brings the torque back at once


class Runaway:
    def __init__(self, kind: str, foot: Foot, feet: Feet, least_rad_s: float) -> None:
        self._frame_kg_m2, self._foot, self._feet, self._least_rad_s = FRAME_KG_M2[kind], foot, feet, least_rad_s
        self._smooth_rad_s = 0.0
        self._peak_rad_s = 0.0  # of the movement under way, signed
        self._usual_rad_s, self._before_rad_s = [0.0, 0.0], [0.0, 0.0]  # backward and forward
        self._span_s = 0.0
        self._cut_s = -math.inf

    def scale(self, speed_rad_s: float, sent_nm: float, now_s: float, step_s: float) -> float:
        """The fraction of its limit that the joint may have. Call once a tick."""
        if not math.isfinite(speed_rad_s):
            return 0.0
        acceleration_rad_s2 = (speed_rad_s - self._smooth_rad_s) / (_RATE_S + step_s)
        self._smooth_rad_s += acceleration_rad_s2 * step_s
        self._remember(speed_rad_s, now_s)
        if self._runs_away(speed_rad_s, acceleration_rad_s2, sent_nm):
            self._cut_s = now_s
        off_s = now_s - self._cut_s
        if off_s > _SHORTEST_OFF_S and self._foot.down and self._feet.bear_body:
            self._cut_s = -math.inf
            return 1.0
        return min(max((off_s - _OFF_S) / _RETURN_S, 0.0), 1.0)

    def _runs_away(self, speed_rad_s: float, acceleration_rad_s2: float, sent_nm: float) -> bool:
        if not (abs(sent_nm) > _LEAST_NM and sent_nm * speed_rad_s > 0):
            return False
        gain_rad_s2 = acceleration_rad_s2 if speed_rad_s > 0 else -acceleration_rad_s2
        quickly = gain_rad_s2 > _LEAST_RAD_S2
        unresisted = quickly and self._frame_kg_m2 * gain_rad_s2 > abs(sent_nm)
        coming_rad_s = abs(speed_rad_s) + gain_rad_s2 * _AHEAD_S
        if self._feet.idle:
            deserted = quickly and not self._feet.bear_body
            return (unresisted or deserted) and coming_rad_s > _IDLE_FRACTION * self._least_rad_s
        if self._foot.down:
            return False
        way = 1 if speed_rad_s > 0 else 0
        usual_rad_s = max(self._usual_rad_s[way], self._before_rad_s[way])
        return unresisted and coming_rad_s > max(self._least_rad_s, _FASTER * usual_rad_s)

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
