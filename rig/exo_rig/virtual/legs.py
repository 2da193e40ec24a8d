"""Two legs in MuJoCo, under a pelvis that is held. Each has a hip, a knee and an ankle in the sagittal plane.

A wearer supplies whatever moments their recording needs, so only the departure from it is integrated, against the
stiffness of their muscles. A limp leg and an empty frame have gravity instead. The figures are round ones of ours.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import mujoco
import numpy as np
from numpy.typing import NDArray

from exo_runtime.contracts.signals import GRAVITY_M_S2

_MASS_KG = 72.0  # of the person whom the figures describe
_LENGTHS_M = (0.42, 0.42, 0.2)
_CENTRES_M = (0.18, 0.2, 0.04)  # below each joint
_MOST_LOAD = 1.5
_RELAX_S = 0.08  # muscles stay stiff for a moment after their load has gone
_PERIOD_S, _EARLY_S = 0.005, 1e-4
_MOST_TURN_RAD = 0.6  # of a foot's ringing on its cable, in one period
# The recording's angles, the load on each foot as a fraction of body weight, and the motors' torques.
State = tuple[list[float], list[float], list[float]]


class _Leg(NamedTuple):
    """Each is for the hip, the knee and the ankle, or for the segment below it."""

    mass_kg: tuple[float, float, float]
    stiffness_nm_rad: tuple[float, float, float]
    damping_nm_s_rad: tuple[float, float, float]
    inertia_kg_m2: tuple[float, float, float]  # besides the segments' own
    range_rad: tuple[tuple[float, float], ...] = ((-0.6, 2.3), (-2.6, 0.1), (-0.9, 0.7))


_SWINGING = _Leg((7.2, 3.4, 1.0), (80, 30, 25), (8, 2.5, 1), (0, 0, 0.03))
_PER_LOAD = _Leg((0, 0, 0), (220, 320, 425), (22, 22, 14), (2, 1, 0.5))  # a foot on the ground must move the body
_LEGS = {
    "worn": _SWINGING,
    "limp": _Leg(_SWINGING.mass_kg, (0, 0, 10), (1, 0.5, 0.5), (0, 0, 0.03)),
    "empty": _Leg((1.2, 0.35, 0.05), (0, 0, 0), (0.05, 0.05, 0.05), (0, 0, 0.01), ((-3, 3), (-3, 3), (-1.2, 1.2))),
}


class _Joint(NamedTuple):
    stiffness_nm_rad: float
    damping_nm_s_rad: float
    inertia_kg_m2: float
    stiffness_per_load: float
    damping_per_load: float
    inertia_per_load: float
    low_rad: float
    high_rad: float


def _memory(values: NDArray[np.float64]) -> "memoryview[float]":
    return values.data.cast("B").cast("d")


def _xml() -> str:
    """x is forward, y up and z right, so that the hinges turn in the product's signs and the sites are IMUs."""
    legs, sensors = "", ""
    for leg in range(2):
        for index, (above_m, centre_m) in enumerate(zip((0, *_LENGTHS_M), _CENTRES_M, strict=False)):
            legs += f'<body pos="0 {-above_m} 0" gravcomp="1"><joint axis="0 0 1" range="-3 3" solreflimit="0.01 1"/>'
            legs += f'<inertial pos="0 {-centre_m} 0" mass="1" diaginertia="1 1 1"/>'
            legs += f'<site name="imu{leg}{index}" pos="0 {-centre_m} 0"/>'
            sensors += f'<accelerometer site="imu{leg}{index}"/>'
        legs += "</body>" * 3
    options = f'<compiler angle="radian"/><option gravity="0 {-GRAVITY_M_S2} 0"/>'
    return f"<mujoco>{options}<worldbody>{legs}</worldbody><sensor>{sensors}</sensor></mujoco>"


class Legs:
    """Lists have the left hip, knee and ankle, and then the right."""

    def __init__(self, mass_kg: float, rotors_kg_m2: Sequence[float], cable_nm_rad: float = 0.0) -> None:
        """`cable_nm_rad` is the stiffness of the stiffest cable that pulls on them."""
        self._size, self._rotors_kg_m2 = mass_kg / _MASS_KG, rotors_kg_m2
        self._model = model = mujoco.MjModel.from_xml_string(_xml())
        self._data = data = mujoco.MjData(model)
        ringing_rad_s = math.sqrt(cable_nm_rad / (self._size * _SWINGING.inertia_kg_m2[2]))
        self.period_s = model.opt.timestep = _PERIOD_S / max(math.ceil(_PERIOD_S * ringing_rad_s / _MOST_TURN_RAD), 1)
        self._left_s, self._relaxing = 0.0, math.exp(-self.period_s / _RELAX_S)
        # NumPy takes longer over an array of six than MuJoCo takes over its step, so they are written as memory.
        self._aim_rad, self._range_rad = _memory(model.qpos_spring), _memory(model.jnt_range)
        self._muscles = _memory(model.jnt_stiffness), _memory(model.dof_damping), _memory(model.dof_armature)
        self._angle_rad, self._speed_rad_s = _memory(data.qpos), _memory(data.qvel)
        self._torque_nm, self._felt_m_s2 = _memory(data.qfrc_applied), _memory(data.sensordata)
        self._figures: list[_Joint] = [_Joint(0, 0, 0, 0, 0, 0, 0, 0)] * 6
        self._sensed_rad, self._tension = [0.0] * 6, [0.0, 0.0]
        self._moved = False
        self.kinds = ["worn", "worn"]
        self.away_rad, self.away_rad_s = [0.0] * 6, [0.0] * 6  # from the recording
        for leg in range(2):
            self.become(leg, "worn")

    def become(self, leg: int, kind: str) -> None:
        """Make it "worn", "limp" or "empty"."""
        figures, model, size = _LEGS[kind], self._model, 1.0 if kind == "empty" else self._size
        bodies = slice(3 * leg + 1, 3 * leg + 4)
        self.kinds[leg] = kind
        model.body_mass[bodies] = mass_kg = size * np.array(figures.mass_kg)
        model.body_inertia[bodies] = (mass_kg * np.square(_LENGTHS_M) / 10)[:, None]
        model.body_gravcomp[bodies] = kind == "worn"
        for index, joint in enumerate(range(3 * leg, 3 * leg + 3)):
            stiffness, damping, inertia = (size * each[index] for each in figures[1:4])
            per_load = [size * each[index] if kind == "worn" else 0.0 for each in _PER_LOAD[1:4]]
            inertia += self._rotors_kg_m2[joint]
            self._figures[joint] = _Joint._make([stiffness, damping, inertia, *per_load, *figures.range_rad[index]])
        model.dof_armature[:] = [each.inertia_kg_m2 for each in self._figures]
        mujoco.mj_setConst(model, mujoco.MjData(model))

    def nudge(self, leg: int, speed_rad_s: float) -> None:
        self._speed_rad_s[3 * leg] += speed_rad_s
        self._moved = True

    def advance(self, step_s: float, state: Callable[[], State]) -> None:
        """MuJoCo gives the speeds for one period ahead, and is asked for `state` only when that is used up."""
        self._left_s -= step_s
        if self._left_s < -_EARLY_S:
            self._left_s = max(self._left_s + self.period_s, 0.0)
            self._step(*state())
        if self._moved:
            self.away_rad = [at + speed * step_s for at, speed in zip(self.away_rad, self.away_rad_s, strict=True)]

    def _step(self, pose_rad: list[float], loads: list[float], torques_nm: list[float]) -> None:
        self._moved = self._moved or any(torques_nm)
        if not self._moved:
            return
        stiffnesses, dampings, inertias = self._muscles
        tension, range_rad, away_rad = self._tension, self._range_rad, self.away_rad
        for leg, load in enumerate(loads):
            tension[leg] = min(max(load, tension[leg] * self._relaxing), _MOST_LOAD)
        for joint, figures in enumerate(self._figures):
            stiffness, damping, inertia, more_stiffness, more_damping, more_inertia, low_rad, high_rad = figures
            load, aim_rad = tension[joint // 3], pose_rad[joint]
            stiffnesses[joint] = stiffness + load * more_stiffness
            dampings[joint] = damping + load * more_damping
            inertias[joint] = inertia + load * more_inertia
            # No joint's end stop may keep a wearer from their own recording.
            range_rad[2 * joint] = aim_rad if aim_rad < low_rad else low_rad
            range_rad[2 * joint + 1] = aim_rad if aim_rad > high_rad else high_rad
            self._aim_rad[joint], self._torque_nm[joint] = aim_rad, torques_nm[joint]
            self._angle_rad[joint] = self._sensed_rad[joint] = aim_rad + away_rad[joint]
        mujoco.mj_step(self._model, self._data)
        self.away_rad_s = [*self._speed_rad_s]

    def jolt_m_s2(self, segment: int, axis: int) -> float:
        """What the departure adds to a segment's accelerometer, along its x (0) or y (1), besides turning it."""
        if not self._moved:
            return 0.0
        pitch_rad = sum(self._sensed_rad[segment - segment % 3 : segment + 1])
        felt_m_s2 = self._felt_m_s2[3 * segment + axis]
        return felt_m_s2 - GRAVITY_M_S2 * (math.cos(pitch_rad) if axis else math.sin(pitch_rad))
