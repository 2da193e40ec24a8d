"""Sudden changes of a wearer's movement, such as a trip, made by warping the time and the loads of their recording.

The legs keep to the recording's poses, and the rates and accelerations follow the new pace. The trunk stays upright.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from exo_rig.virtual.joining import Joiner, Rows, ramp
from exo_rig.virtual.recording import ANGLES, MOMENTS, Series
from exo_runtime.contracts.signals import GRAVITY_M_S2, JOINTS, SIDES

REACH_S = 4.0  # no upset needs more of the recording than this, before or after its onset
_HURRIED, _TRIPPED = 1.6, 2.0  # the pace, as a multiple of the recording's
_REACT_S = 0.06  # to take up a quicker pace
_EARLIEST_S = 0.35  # of the recording, before toe-off: until then, the other foot is too far back to take the load
_REVERSE_S, _COLLAPSE_S, _SETTLE_S = 0.25, 0.6, 0.5


class Upset(NamedTuple):
    rows: Rows
    resumes: int | None  # the recording's row that follows them; with None, their last row is kept for ever
    airborne: bool = False  # the recording goes on without its loads


class Upsetter:
    def __init__(self, names: Sequence[str], rate_hz: float, joiner: Joiner) -> None:
        self._names, self._rate_hz, self._joiner = list(names), rate_hz, joiner

    def upset(self, kind: str, size_s: float, rows: Rows, onset: int) -> Upset:
        """What the wearer does in place of `rows[onset:]`."""
        make = {
            "hurry": self._hurry,
            "trip": self._trip,
            "backstep": self._backstep,
            "stop": self._stop,
            "fall": self._fall,
            "lift": self._lift,
        }
        return make[kind](size_s, rows, onset)

    def _hurry(self, gain_s: float, rows: Rows, onset: int) -> Upset:
        return self._detour(rows, onset, self._pace(_HURRIED, _REACT_S, gain_s / (_HURRIED - 1)))

    def _trip(self, unload_s: float, rows: Rows, onset: int) -> Upset:
        """The legs race to the next toe-off, and the load gets there before them."""
        if not (lifts := self._joiner.lifts(rows[onset:])):
            return Upset(rows[:0], onset)  # they are taking no step
        toe_off, loads = onset + lifts[0][0], self._joiner.loads
        pace = self._pace(_TRIPPED, _REACT_S, (toe_off - onset) / self._rate_hz / _TRIPPED)
        pace = np.append(pace, np.ones(self._count(unload_s)))
        tripped, at = self._detour(rows, onset, pace), _positions(onset, pace)
        lands = int(np.searchsorted(at, toe_off - self._count(_EARLIEST_S)))
        moved = ramp(len(at), lands, self._count(unload_s)) * (at < toe_off)
        tripped.rows[:, loads] += moved[:, None] * (rows[toe_off, loads] - tripped.rows[:, loads])
        return tripped

    def _backstep(self, back_s: float, rows: Rows, onset: int) -> Upset:
        return self._detour(rows, onset, self._pace(-1.0, _REVERSE_S, back_s))

    def _stop(self, within_s: float, rows: Rows, onset: int) -> Upset:
        """The legs halt, and are then brought together. A foot in the air takes no load until it is nearly down."""
        joiner, halt, settle = self._joiner, self._count(within_s), self._count(_SETTLE_S)
        count = halt + 2 * settle
        halted = self._warped(rows, onset, 1 - ramp(count, 0, halt))
        standing = np.where(np.isnan(halted), math.nan, joiner.standing)
        stopped = joiner.mixed(halted, standing, ramp(count, halt, settle))
        shifted = joiner.mixed(halted, standing, ramp(count, halt + 3 * settle // 4, settle // 2))
        stopped[:, joiner.loads] = shifted[:, joiner.loads]
        return Upset(stopped, None)

    def _fall(self, unload_s: float, rows: Rows, onset: int) -> Upset:
        count = self._count(max(unload_s, _COLLAPSE_S))
        return Upset(self._unloaded(self._warped(rows, onset, 1 - ramp(count + 1, 0, count)), unload_s), None)

    def _lift(self, unload_s: float, rows: Rows, onset: int) -> Upset:
        end = onset + self._count(unload_s)
        return Upset(self._unloaded(rows[onset:end].copy(), unload_s), end, airborne=True)

    def _count(self, seconds: float) -> int:
        return max(round(seconds * self._rate_hz), 1)

    def _pace(self, pace: float, change_s: float, lasts_s: float) -> Series:
        """From 1 to `pace` and back. The two changes begin `lasts_s` apart."""
        change, lasts = self._count(change_s), self._count(lasts_s)
        count = lasts + change + 1
        return 1 + (pace - 1) * (ramp(count, 0, change) - ramp(count, lasts, change))

    def _detour(self, rows: Rows, onset: int, pace: Series) -> Upset:
        return Upset(self._warped(rows, onset, pace), round(_positions(onset, pace)[-1]) + 1)

    def _unloaded(self, rows: Rows, unload_s: float) -> Rows:
        rows[:, self._joiner.loads] *= 1 - ramp(len(rows), 0, self._count(unload_s))[:, None]
        return rows

    def _warped(self, rows: Rows, onset: int, pace: Series) -> Rows:
        at, index = _positions(onset, pace), np.arange(len(rows))
        warped = np.column_stack([np.interp(at, index, column) for column in rows.T])
        for column, name in enumerate(self._names):
            if name.endswith(("_rad_s", "_speed_m_s")):
                warped[:, column] *= pace
            elif name.endswith("_m_s2"):
                gravity_m_s2 = self._gravity_m_s2(name, warped)
                warped[:, column] = gravity_m_s2 + pace**2 * (warped[:, column] - gravity_m_s2)
            elif name in MOMENTS:
                warped[:, column] = math.nan  # they are not known at another pace
        return warped

    def _gravity_m_s2(self, signal: str, rows: Rows) -> Series:
        """What an accelerometer's axis would read if each pose were held."""
        pitch_rad = np.zeros(len(rows))
        for side in SIDES:
            for depth, segment in enumerate(("thigh", "shank", "foot"), 1):
                if signal.startswith(f"{side}_{segment}_"):
                    above = ANGLES[SIDES.index(side) * len(JOINTS) :][:depth]
                    pitch_rad = rows[:, [self._names.index(name) for name in above if name in self._names]].sum(axis=1)
        along = np.sin(pitch_rad) if "_x_" in signal else np.cos(pitch_rad) if "_y_" in signal else 0 * pitch_rad
        return np.asarray(GRAVITY_M_S2 * along)


def _positions(onset: int, pace: Series) -> Series:
    """The recording's row at each of the wearer's."""
    return np.asarray(onset + np.cumsum(pace) - (pace + pace[0]) / 2, np.float64).clip(min=0)
