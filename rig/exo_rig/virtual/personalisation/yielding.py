"""How far torque moves a wearer's joints, by the MuJoCo legs that `exoloop sim` has.

For speed they are stepped only through a stride whose torque has a new shape. Other strides scale that response.
"""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from exo_rig.virtual.legs import Legs
from exo_runtime.contracts.signals import GRAVITY_M_S2, JOINTS, SIDES
from exo_runtime.effort.rows import Doubles

_ALL = [f"{side}_{joint}" for side in SIDES for joint in JOINTS]
_SEGMENTS = [f"{side}_{segment}" for side in SIDES for segment in ("thigh", "shank", "foot")]
_PHASES = np.linspace(0, 1, 100, endpoint=False)
_NEW_SHAPE = 0.25  # the fraction of a stride's torque that scaling does not explain
_LEAST_NM = 0.1


class Yielding:
    def __init__(self, joints: Sequence[str], mass_kg: float, rate_hz: float) -> None:
        self._legs, self._mass_kg, self._rate_hz = Legs(mass_kg, [0.0] * len(_ALL)), mass_kg, rate_hz
        self._places = [_ALL.index(name) for name in joints]
        self._torque_nm, self._scale = np.zeros(len(joints) * len(_PHASES)), 0.0
        self._away_rad = np.zeros((len(_ALL), len(_PHASES)))

    def feel(self, stride: Mapping[str, Doubles], phase: Doubles, given_nm: Doubles) -> None:
        """`given_nm` is [ticks, joints], and `phase` is the right leg's."""
        torque_nm = _by_phase(phase, given_nm).ravel()
        self._scale = float(torque_nm @ self._torque_nm) / max(float(self._torque_nm @ self._torque_nm), 1e-9)
        new = np.linalg.norm(torque_nm - self._scale * self._torque_nm) > _NEW_SHAPE * np.linalg.norm(torque_nm)
        if new and np.abs(torque_nm).max() > _LEAST_NM:
            self._torque_nm, self._scale = torque_nm, 1.0
            self._away_rad = _by_phase(phase, self._stepped(stride, given_nm))

    def move(self, stride: Mapping[str, Doubles], phase: Doubles) -> None:
        """Change a stride's angles, velocities and gyros in place, by the torque of the stride before it."""
        for place in np.flatnonzero(self._away_rad.any(axis=1)):
            away_rad = self._scale * np.interp(phase, _PHASES, self._away_rad[place], period=1)
            away_rad_s = np.gradient(away_rad) * self._rate_hz
            stride[f"{_ALL[place]}_angle_rad"][:] += away_rad
            stride[f"{_ALL[place]}_velocity_rad_s"][:] += away_rad_s
            for segment in _SEGMENTS[place : place - place % 3 + 3]:
                stride[f"{segment}_imu_gyro_z_rad_s"][:] += away_rad_s

    def _stepped(self, stride: Mapping[str, Doubles], given_nm: Doubles) -> Doubles:
        torques_nm = np.zeros((len(given_nm), len(_ALL)))
        torques_nm[:, self._places] = given_nm
        poses_rad = np.column_stack([stride[f"{name}_angle_rad"] for name in _ALL])
        loads = np.column_stack([stride[f"{side}_insole_force_y_n"] for side in SIDES]) / (self._mass_kg * GRAVITY_M_S2)
        states = list(zip(poses_rad.tolist(), loads.tolist(), torques_nm.tolist(), strict=True))
        legs, away_rad = self._legs, []
        steps = max(round(1 / (self._rate_hz * legs.period_s)), 1)
        for tick in range(-len(states) // 4, len(states)):  # its own end leads into it
            for _ in range(steps):
                legs.advance(1 / (self._rate_hz * steps), functools.partial(states.__getitem__, tick))
            away_rad.append(legs.away_rad)
        return np.array(away_rad[-len(states) :])


def _by_phase(phase: Doubles, columns: Doubles) -> Doubles:
    return np.array([np.interp(_PHASES, phase, column, period=1) for column in columns.T])
