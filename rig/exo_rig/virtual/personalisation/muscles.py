"""What a stride costs the muscles of a joint: the moment and the work that assistance leaves to them.

A wearer relaxes by no more than their own share of the joint's moment, and fights any torque beyond that with the
opposing muscles. That share is assumed, and it is why more torque is not always better. The figures are ours.
"""

import numpy as np

from exo_runtime.contracts.signals import JOINTS
from exo_runtime.effort.rows import Doubles

_UPTAKE, _UPTAKE_SPREAD = {"hip": 0.25, "knee": 0.25, "ankle": 0.47}, 0.25  # near the shares that the presets give
_HOLDING_W_PER_NM = 0.8
_SHORTENING, _LENGTHENING = 0.25, 1.2  # the usual efficiencies of muscle
_FIBRES = 0.5  # their share of a joint's work; tendons do the rest
_FIGHTING = 2.0  # the opposing muscles are the smaller ones


def _group_w_kg(moment_nm_kg: Doubles, rad_s: Doubles) -> float:
    power_w_kg = _FIBRES * moment_nm_kg * rad_s
    work_w_kg = np.maximum(power_w_kg / _SHORTENING, -power_w_kg / _LENGTHENING)
    return float(np.mean(_HOLDING_W_PER_NM * np.abs(moment_nm_kg) + work_w_kg))


class Muscles:
    def __init__(self, rng: np.random.Generator) -> None:
        self.uptake = {joint: _UPTAKE[joint] * rng.lognormal(0, _UPTAKE_SPREAD) for joint in JOINTS}

    def saved_w_kg(self, joint: str, needed_nm_kg: Doubles, given_nm_kg: Doubles, rad_s: Doubles) -> float:
        """Against the same stride with no assistance."""
        way = np.where(needed_nm_kg < 0, -1.0, 1.0)
        excess_nm_kg = way * np.maximum(way * given_nm_kg - self.uptake[joint] * np.abs(needed_nm_kg), 0)
        left_w_kg = _group_w_kg(needed_nm_kg - given_nm_kg + excess_nm_kg, rad_s)
        return _group_w_kg(needed_nm_kg, rad_s) - left_w_kg - _FIGHTING * _group_w_kg(-excess_nm_kg, rad_s)
