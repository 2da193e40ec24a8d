"""The fraction of its controller's torque that a device gives: the operator's level, times habituation."""

import itertools
import math
from dataclasses import dataclass

from exo_runtime.contracts.settings import SettingError, setting
from exo_runtime.contracts.signals import JOINTS
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.hardware.parts import Parts

_MOST_CHANGE_PER_S = 1.0
_LEAST_NM, _MOVING_RAD_S = 0.01, 0.5
_STRIDE_S = 1.5  # a control law may give torque for a small part of each


@dataclass(frozen=True, kw_only=True)
class Habituation:
    """Each level holds for `step_s` of assisted movement, and the last one holds until the run ends."""

    levels: tuple[float, ...] = setting((0.25, 0.5, 0.75, 1.0), low=0, high=1)  # rising fractions of full assistance
    step_s: float = setting(120.0, low=1, high=86_400)  # the time at each level; standing does not count

    def __post_init__(self) -> None:
        if not self.levels or any(after < before for before, after in itertools.pairwise(self.levels)):
            raise SettingError("levels", "must rise, as [0.25, 0.5, 0.75, 1.0] does")


class _Use:
    """Whether the wearer is being assisted. Standing armed, or walking at level 0, teaches them nothing."""

    def __init__(self, hardware: Hardware[Parts]) -> None:
        device, slot = hardware.device, hardware.samples.slot
        worn = device.zero == "standing" or any(name.endswith(JOINTS) for name in device.joints)
        self._least_rad_s = _MOVING_RAD_S if worn else 0.0  # a motor on a desk has no strides
        self._slots = [(slot(f"{name}_sent_nm"), slot(f"{name}_velocity_filt_rad_s")) for name in device.joints]
        self._values, self._idle_s = hardware.samples.values, math.inf

    def goes_on(self, step_s: float, needs_torque: bool) -> bool:
        values, least_nm = self._values, _LEAST_NM if needs_torque else 0.0
        used = any(abs(values[nm]) >= least_nm and abs(values[rad_s]) >= self._least_rad_s for nm, rad_s in self._slots)
        self._idle_s = 0.0 if used else self._idle_s + step_s
        return self._idle_s <= _STRIDE_S


class Level:
    def __init__(self, habituation: Habituation | None, hardware: Hardware[Parts] | None = None) -> None:
        """With `hardware`, whose samples must hold the sent torques, only assisted movement counts as habituation."""
        self._use = _Use(hardware) if habituation and hardware else None
        self._habituation = habituation or Habituation(levels=(1.0,))
        self._on_s = 0.0
        self._value = self._habituation.levels[0]
        self.chosen = 1.0  # by the operator

    def step(self, step_s: float, torque_on: bool, scale: float) -> float:
        """`scale` is less than 1 while a sensor is lost. Under torque the level never jumps."""
        levels = self._habituation.levels
        reached = levels[min(int(self._on_s / self._habituation.step_s), len(levels) - 1)]
        target = self.chosen * scale * reached
        if target == self._value and len(levels) == 1:
            return target
        if torque_on:
            if self._use is None or self._use.goes_on(step_s, needs_torque=reached > 0):
                self._on_s += step_s
            most = _MOST_CHANGE_PER_S * step_s
            target = min(max(target, self._value - most), self._value + most)
        self._value = target
        return target
