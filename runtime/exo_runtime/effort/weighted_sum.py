"""Effort as in Monteiro 2024: a weighted sum of estimated metabolic rate and interaction torque."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from exo_runtime.effort.rows import Doubles, TooLittleDataError
from exo_runtime.errors import InputError

LEAST_REFERENCE_NM = 0.1  # ours: below this a torque sensor reads noise, which must not dominate


def interaction_nm(torque_nm: ArrayLike) -> float:
    """The mean absolute interaction torque between wearer and device."""
    values = np.asarray(torque_nm, np.float64)
    known = values[np.isfinite(values)]
    if len(known) <= values.size / 2:
        raise TooLittleDataError("the interaction torque is missing for half of the time or more; check its sensor")
    return float(np.abs(known).mean())


def unexplained_nm(measured_nm: Doubles, sent_nm: Doubles, velocity_rad_s: Doubles) -> Doubles:
    """The measured torque less the assistance, which is fitted so that a motor's gain or lag cannot favour less.

    Friction and inertia are fitted beside it and stay in, or a torque that resembled them would seem to remove them.
    """
    known, rest_nm = np.isfinite(measured_nm + sent_nm + velocity_rad_s), np.full(len(measured_nm), np.nan)
    if known.sum() > 1:
        sent_nm, rad_s = sent_nm[known], velocity_rad_s[known]
        causes = np.column_stack([sent_nm, np.gradient(sent_nm), np.sign(rad_s), rad_s, np.gradient(rad_s)])
        gains = np.linalg.lstsq(causes, measured_nm[known], rcond=None)[0]
        rest_nm[known] = measured_nm[known] - causes[:, :2] @ gains[:2]
    return rest_nm


@dataclass(frozen=True)
class Effort:
    """A weighted sum of metabolic rate and interaction torque, each divided by the wearer's reference value."""

    metabolic_w_kg: float
    interaction_nm: float
    metabolic_weight: float = 0.5

    def __post_init__(self) -> None:
        if not (0 < self.metabolic_w_kg < math.inf and 0 <= self.interaction_nm < math.inf):
            raise InputError(
                f"{self.metabolic_w_kg:g} W/kg and {self.interaction_nm:g} Nm cannot normalise the effort; "
                "both must be finite, the first over 0 and the second at least 0"
            )
        if not 0 <= self.metabolic_weight <= 1:
            raise InputError(f"a metabolic weight of {self.metabolic_weight:g} is impossible; give one from 0 to 1")

    def __call__(self, metabolic_w_kg: float, interaction_nm: float) -> float:
        """Lower is better."""
        metabolic = metabolic_w_kg / self.metabolic_w_kg
        interaction = interaction_nm / max(self.interaction_nm, LEAST_REFERENCE_NM)
        return self.metabolic_weight * metabolic + (1 - self.metabolic_weight) * interaction
