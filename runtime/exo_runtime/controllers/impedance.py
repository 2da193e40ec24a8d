"""Molinaro 2024's state machine: one spring and damper in stance, another in swing. It needs no gait phase."""

import math
from dataclasses import dataclass, field

from exo_runtime.contracts.settings import setting
from exo_runtime.controllers.controller import Context, Controller
from exo_runtime.controllers.stride import GaitBased, StrideController, StrideJoint, side_and_kind
from exo_runtime.gait import Walker


@dataclass(frozen=True, kw_only=True)
class Springs:
    stance_stiffness_nm_rad: float = setting(5.0, low=0, high=200)  # the stiffness in stance (live)
    stance_damping_nm_s_rad: float = setting(0.0, low=0, high=10)  # the damping in stance (live)
    stance_rest_rad: float = setting(0.0, low=-3, high=3)  # the equilibrium angle in stance (live)
    swing_stiffness_nm_rad: float = setting(0.0, low=0, high=200)  # the stiffness in swing (live)
    swing_damping_nm_s_rad: float = setting(0.0, low=0, high=10)  # the damping in swing (live)
    swing_rest_rad: float = setting(0.0, low=-3, high=3)  # the equilibrium angle in swing (live)


@dataclass(frozen=True, kw_only=True)
class Impedance(GaitBased):
    hip: Springs = field(default_factory=Springs)  # the springs at each hip
    knee: Springs = field(default_factory=Springs)  # the springs at each knee
    ankle: Springs = field(default_factory=Springs)  # the springs at each ankle

    def build(self, context: Context) -> Controller:
        live = [f"{side_and_kind(name)[1]}.*" for name in context.device.joints]
        return StrideController(self, context, _ImpedanceJoint, live)


class _ImpedanceJoint(StrideJoint[Impedance]):
    def __init__(self, name: str, settings: Impedance, context: Context, walker: Walker) -> None:
        super().__init__(name, settings, context, walker)
        self._springs: Springs = getattr(settings, self.kind)
        self._angle = context.samples.slot(self.joint.angle_signal(name, context.samples.slots))
        self._velocity = context.samples.slot(f"{name}_velocity_filt_rad_s")
        self._stance = False

    def take(self, settings: Impedance, mode: str) -> None:
        self._springs = getattr(settings, self.kind)

    def law_nm(self) -> float:
        springs, stance = self._springs, self.leg.contact.stance
        if stance != self._stance:  # the old state's torque ends at once, and the new one's fades in
            self._stance = stance
            self.crossfade.restart()
        angle_rad, velocity_rad_s = self.values[self._angle], self.values[self._velocity]
        if math.isnan(angle_rad + velocity_rad_s):  # the guard waits for the motor
            return 0.0
        if stance:
            spring_nm = springs.stance_stiffness_nm_rad * (springs.stance_rest_rad - angle_rad)
            return spring_nm - springs.stance_damping_nm_s_rad * velocity_rad_s
        spring_nm = springs.swing_stiffness_nm_rad * (springs.swing_rest_rad - angle_rad)
        return spring_nm - springs.swing_damping_nm_s_rad * velocity_rad_s
