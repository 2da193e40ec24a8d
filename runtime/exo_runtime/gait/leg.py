"""One leg's strides: its phase, its bout, and its torque scale."""

import math

from exo_runtime.gait.contact import Contact
from exo_runtime.gait.settings import Gait

SHORTEST_STRIDE_S = 0.4
LATE_TOE_OFF = 0.12  # of a stride: a foot that stays down this much longer than before is standing
_LATEST_TOE_OFF = 0.72  # no earlier one is late, unless the leg is strict: stance varies with the terrain
_HABIT_RATE, _MOST_HABIT = 0.3, 1.25  # of the wearer's own stride time over the one that a speed predicts
# How far from half a stride the other foot may land: before a bout's first torque, later, and for level walking only.
UNEVEN_AT_FIRST, UNEVEN, UNEVEN_ON_THE_LEVEL = 0.25, 0.3, 0.11


def land_in_turn(step_s: float, stride_s: float, most_uneven: float) -> bool:
    """`step_s` is from either foot's heel strike to the other's. NaN fails."""
    return abs(step_s / stride_s - 0.5) < most_uneven


class Leg:
    """One leg's strides and phase, from its foot's contact. `share` is its torque scale, from 0 to 1."""

    def __init__(self, contact: Contact, gait: Gait, strict: bool = False) -> None:
        self.contact, self.gait, self.strict = contact, gait, strict
        self.strides = 0  # heel strikes, in all bouts
        self.struck = self.faltered = self.hesitated = False  # in this tick: heel strike, stumble, late toe-off
        self.stride_s = math.nan  # the last whole one
        self._habit, self._bridged = 1.0, False
        self.end_bout()

    def end_bout(self) -> None:
        self.phase = self.expected_s = self.toe_off = math.nan  # toe_off is the phase at which it is expected
        self.bout_strides = self._steady_strides = 0
        self.share = 0.0  # its torque scale, from 0 to 1
        self._began_s = self._stance_s = self._last_stance_s = self._late_stance_s = math.nan

    def falter(self) -> None:
        """A stumble: no torque until the strides are regular again."""
        self.share, self._steady_strides = 0.0, -1  # the stride that is under way does not count

    def hesitate(self) -> None:
        """A late toe-off: no torque until a heel strike shows whether the rhythm has held."""
        self.faltered = self.hesitated = True
        if self.strict:
            self.falter()
        self.share = 0.0

    def bridge(self, now_s: float) -> None:
        """A switch that fails to close, once, is taken to have closed when it was due."""
        since_s = now_s - self._began_s
        if self.share > 0 and not self._bridged and since_s > (1 + self.gait.stumble / 2) * self.expected_s:
            self.contact.strike_s = self._began_s + self.expected_s
            self._begin_stride(self.contact.strike_s)
            self.struck = self._bridged = True
            self.phase = (now_s - self._began_s) / self.expected_s

    def discount(self) -> None:
        """The bout so far was not walking, so its strides do not count."""
        self.share, self._steady_strides = 0.0, 0

    def step(self, value: float, now_s: float) -> None:
        contact, gait = self.contact, self.gait
        self.faltered = self.hesitated = False
        self.struck = contact.step(value, now_s)
        if self.struck:
            self._begin_stride(contact.strike_s)
        since_s = now_s - self._began_s
        if since_s > gait.longest_stride_s:
            self.faltered = self.share > 0
            self.end_bout()
            return
        phase = since_s / self.expected_s
        if contact.stance:
            self._stance_s = since_s
        overdue = phase > 1 + gait.stumble
        self.phase = math.nan if overdue else 1.0 if phase > 1 else phase
        if overdue and self._steady_strides >= 0:
            self.faltered = True
            self.falter()
        elif self._stance_s > self._late_stance_s and (self._steady_strides >= 0 if self.strict else self.share > 0):
            self.hesitate()

    def _begin_stride(self, strike_s: float) -> None:
        stride_s, self._began_s = strike_s - self._began_s, strike_s
        self.strides, self._bridged = self.strides + 1, False
        if math.isnan(stride_s):
            return
        gait, before_s = self.gait, self.stride_s if self.bout_strides else stride_s
        # The first stride of a bout has nothing to be compared with, and NaN lets it pass.
        if stride_s < SHORTEST_STRIDE_S or abs(stride_s / self.expected_s - 1) > gait.stumble:
            self.faltered = self._steady_strides >= 0
            self.falter()
        self.stride_s = stride_s
        self.bout_strides += 1
        self._steady_strides += 1
        self.share = min(max((self._steady_strides + 1 - gait.quiet_strides) / gait.ramp_strides, 0.0), 1.0)
        self.expected_s = self._from_speed(gait.speed_m_s) if gait.speed_m_s else (stride_s + before_s) / 2
        stance_s, before_s = self._stance_s, self._last_stance_s if self.bout_strides > 1 else self._stance_s
        self._late_stance_s = max(stance_s, before_s) + LATE_TOE_OFF * self.expected_s
        if not self.strict:
            self._late_stance_s = max(self._late_stance_s, _LATEST_TOE_OFF * self.expected_s)
        # While the wearer speeds up, each stance is shorter than the last. Too early is the safe way to be wrong.
        self.toe_off = min(stance_s, 2 * stance_s - before_s) / self.expected_s
        self._last_stance_s, self._stance_s = self._stance_s, 0.0

    def _from_speed(self, speed_m_s: float) -> float:
        usual_s = self.gait.stride_at(speed_m_s)
        habit = self._habit + _HABIT_RATE * (self.stride_s / usual_s - self._habit)
        self._habit = min(max(habit, 1 / _MOST_HABIT), _MOST_HABIT)
        return usual_s * self._habit
