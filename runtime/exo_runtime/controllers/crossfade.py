"""Smooths the step in torque when a control law changes."""

import math


class Crossfade:
    """The difference that a change makes is taken away at first, and given back over `seconds`."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._last_nm, self._gap_nm, self._from_nm = math.nan, 0.0, 0.0
        self._end_s, self._restarted = -math.inf, False

    def restart(self) -> None:
        """Drop to zero, and fade in from there."""
        self._last_nm, self._restarted = 0.0, True

    def step(self, torque_nm: float, now_s: float, changed: bool, bounded: bool = False) -> float:
        """If `bounded`, the result stays between the new torque and the torque at the moment of the change."""
        if (changed or self._restarted) and not math.isnan(self._last_nm):  # nothing to fade from at first
            self._gap_nm, self._end_s, self._restarted = self._last_nm - torque_nm, now_s + self._seconds, False
            self._from_nm = self._last_nm
        if now_s < self._end_s:
            low_nm, high_nm = sorted((torque_nm, self._from_nm))
            torque_nm += self._gap_nm * min((self._end_s - now_s) / self._seconds, 1.0)
            if bounded:
                torque_nm = min(max(torque_nm, low_nm), high_nm)
        self._last_nm = torque_nm
        return torque_nm
