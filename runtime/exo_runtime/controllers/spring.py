"""A spring on every joint, as feed-forward torque."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from exo_runtime.contracts.settings import setting
from exo_runtime.controllers.controller import Context, Controller, ControllerSettings
from exo_runtime.controllers.tuning import ZERO, Crossfade, Tunable

_BLEND_S = 0.5


@dataclass(frozen=True, kw_only=True)
class Spring(ControllerSettings):
    stiffness_nm_rad: float = setting(low=0, high=500)  # the spring's stiffness (live)
    damping_nm_s_rad: float = setting(0.0, low=0, high=10)  # the viscous damping (live)
    rest_rad: float = setting(0.0, low=-100, high=100)  # the equilibrium angle (live)

    def build(self, context: Context) -> Controller:
        return _SpringController(self, context)


class _SpringController(Tunable[Spring]):
    waiting_for = "a motor has not answered"

    def __init__(self, spring: Spring, context: Context) -> None:
        super().__init__(spring, ("*",))
        self._values, self._in_force = context.samples.values, 0
        self._crossfades = [Crossfade(_BLEND_S) for _ in context.device.joints]
        self._slots = [
            (context.samples.slot(f"{name}_angle_rad"), context.samples.slot(f"{name}_velocity_filt_rad_s"))
            for name in context.device.joints
        ]

    def step(self, tick: int, now_s: float) -> Sequence[float] | None:
        spring, values = self.settings, self._values
        torques_nm = [
            -spring.stiffness_nm_rad * (values[angle] - spring.rest_rad) - spring.damping_nm_s_rad * values[velocity]
            for angle, velocity in self._slots
        ]
        if math.isnan(sum(torques_nm)):
            return None
        changed, self._in_force = self._in_force != self.changes, self.changes
        return [
            crossfade.step(0.0 if self.mode == ZERO else torque_nm, now_s, changed)
            for crossfade, torque_nm in zip(self._crossfades, torques_nm, strict=True)
        ]
