"""Joins recordings to standing, to themselves and to each other, so that the sensors go on describing one body.

Blending two poses is itself a movement, which the gyros and velocities are given too. Feet change over only while
one of them bears the body: the load moves first, and then the free leg.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from exo_rig.virtual.recording import ANGLES, BLEND_S, LOADS, STRIDES, SWITCHES, Series
from exo_runtime.contracts.signals import GRAVITY_M_S2, JOINTS, SIDES

Rows = NDArray[np.float64]  # a row for each sample, and a column for each signal
_SHIFT_S = 0.25  # to move the weight onto one foot
_STEP_S = 0.3  # to change from one gait to another, which fits within a swing
_PAUSE_S = 0.5
_FARTHEST_LIFT_S, _FARTHEST_SEAM_S = 2.5, 120.0
_IN_THE_AIR, _BEARING = 0.03, 0.6  # of body weight
_CALM_RAD_S = 1.0  # the mean speed at which a pose far from standing is taken up
_GOOD_SEAM = 0.12  # mean square mismatch, in units of each signal's spread
_SHORT_LOOP_COST = 0.03
_LEAST_SPREAD = 0.2  # rad, rad/s and body weights


def ramp(rows: int, start: int, length: int) -> Series:
    return np.asarray(0.5 - 0.5 * np.cos(np.pi * ((np.arange(rows) - start) / length).clip(0, 1)))


def _standing(signal: str, mass_kg: float) -> float:
    if signal.endswith("_accel_y_m_s2"):
        return GRAVITY_M_S2
    if signal.endswith("_force_y_n"):
        return mass_kg * GRAVITY_M_S2 / 2
    return 0.5 if signal in LOADS else 2.0 * (signal in SWITCHES)


class Joiner:
    def __init__(self, names: Sequence[str], rate_hz: float, mass_kg: float) -> None:
        def columns(chosen: Sequence[str]) -> list[int]:
            return [names.index(name) for name in chosen if name in names]

        self._rate_hz, self._blend, self._shift = rate_hz, round(BLEND_S * rate_hz), round(_SHIFT_S * rate_hz)
        self.standing = np.array([_standing(name, mass_kg) for name in names])
        angles = [name for name in names if name.endswith("_angle_rad")]
        self._angles, self._strides = columns(angles), columns(STRIDES)
        self._feet = columns(LOADS) if set(LOADS) <= set(names) else []
        self.loads = columns([name for name in names if "_insole_" in name or name in (*SWITCHES, *LOADS)])
        self._matched = columns([n for n in names if n.endswith(("_angle_rad", "_gyro_z_rad_s")) or n in LOADS])
        # Which rates an angle's change adds to: its own, and the gyros of all segments below its joint.
        self._turns = np.zeros((len(angles), len(names)))
        for row, angle in enumerate(angles):
            rates = [angle.replace("_angle_rad", "_velocity_rad_s")]
            if angle in ANGLES:
                leg, joint = divmod(ANGLES.index(angle), len(JOINTS))
                rates += [f"{SIDES[leg]}_{part}_imu_gyro_z_rad_s" for part in ("thigh", "shank", "foot")[joint:]]
            self._turns[row, columns(rates)] = 1.0

    def looped(self, rows: Rows) -> tuple[Rows, Rows]:
        """A first pass from standing, and the rows that then repeat."""
        first, blend = self._eased(rows), self._blend
        end = len(rows) - blend
        if (seam := self._seam(rows)) is None:
            whole = self._stopped(first)
            return whole, whole
        joined = self.mixed(rows[end:], rows[seam : seam + blend], ramp(blend, 0, blend - 1))
        return first[:end], np.vstack([joined, rows[seam + blend : end]])

    def changed(self, before: Rows, rows: Rows) -> tuple[Rows, Rows, int]:
        """As `looped`, from the rows that would have come. Also the row from which the new movement is whole."""
        first, loop = self.looped(rows)
        count = round(_STEP_S * self._rate_hz)
        for leave, foot in self.lifts(before)[:2]:
            for enter, other in self.lifts(rows):
                # Far enough in that the first pass has left standing behind.
                if other == foot and enter >= self._entry(rows)[1] and enter + count <= len(first):
                    weight = ramp(count, 0, count - 1)
                    joined = self.mixed(before[leave : leave + count], first[enter : enter + count], weight)
                    return np.vstack([before[:leave], joined, first[enter + count :]]), loop, leave + count
        landings = [len(before) - row for row, _ in self.lifts(before[::-1], len(before))]
        end = min((row + self._shift for row in landings if row > self._blend), default=0)
        stopping = self._stopped(before[: end or self._entry(before)[1] + 1], pause_s=0.0, calm=not end)
        return np.vstack([stopping, first]), loop, len(stopping)

    def mixed(self, before: Rows, after: Rows, weight: Series) -> Rows:
        change = after - before
        rows = before + weight[:, None] * change
        rows += (np.gradient(weight) * self._rate_hz)[:, None] * change[:, self._angles] @ self._turns
        rows[:, self._strides] = after[:, self._strides]
        return np.asarray(rows)

    def lifts(self, rows: Rows, within: int = 0) -> list[tuple[int, int]]:
        """The rows at which one foot begins to bear the body alone, each with the free foot."""
        if not self._feet:
            return []
        loads = rows[: within or round(_FARTHEST_LIFT_S * self._rate_hz), self._feet]
        alone = (loads.min(axis=1) < _IN_THE_AIR) & (loads.max(axis=1) > _BEARING)
        return [(int(row), int(loads[row].argmin())) for row in np.flatnonzero(alone[1:] & ~alone[:-1]) + 1]

    def _entry(self, rows: Rows, calm: bool = False) -> tuple[int, int]:
        """The rows between which standing gives way to them."""
        if not calm and (rows[: self._blend, self._feet] < _IN_THE_AIR).any():
            for row, _ in self.lifts(rows):
                if self._shift - 1 <= row < len(rows) - self._blend:
                    return row, row + self._blend
        far_rad = np.abs(rows[0, self._angles]).max(initial=0.0)
        return 0, min(max(self._blend, round(far_rad / _CALM_RAD_S * self._rate_hz)), len(rows) - 1)

    def _eased(self, rows: Rows, leaving: bool = False, calm: bool = False) -> Rows:
        """Standing at their start or, if `leaving`, at their end."""
        order = slice(None, None, -1 if leaving else 1)
        eased = rows[order].copy()
        start, end = self._entry(eased, calm)
        head, count = eased[: end + 1], end + 1
        loads, standing = head[:, self.loads], self.standing[self.loads]
        head[:] = self.mixed(self.standing, head[order], ramp(count, start, end - start)[order])[order]
        if start:
            loads[:start] = loads[start]
            head[:, self.loads] = standing + ramp(count, start - self._shift, self._shift)[:, None] * (loads - standing)
        return eased[order]

    def _stopped(self, rows: Rows, pause_s: float = _PAUSE_S, calm: bool = False) -> Rows:
        pause = np.tile(self.standing, (round(pause_s * self._rate_hz), 1))
        return np.vstack([self._eased(rows, leaving=True, calm=calm), pause])

    def _seam(self, rows: Rows) -> int | None:
        """The earlier row from which they go most as they do at their end, if any comes near."""
        end = len(rows) - self._blend
        count = min(end - self._blend, round(_FARTHEST_SEAM_S * self._rate_hz)) + 1
        scaled = rows[:, self._matched] / np.maximum(rows[:, self._matched].std(axis=0), _LEAST_SPREAD)
        offsets = range(0, self._blend, max(self._blend // 8, 1))
        cost = np.mean([((scaled[at : at + count] - scaled[end + at]) ** 2).mean(axis=1) for at in offsets], axis=0)
        best = int((cost + _SHORT_LOOP_COST * np.arange(count) / end).argmin())
        return best if cost[best] <= _GOOD_SEAM else None
