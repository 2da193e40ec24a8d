"""A simulated wearer's muscles and metabolic rate, and what their breaths and gait show. The figures are assumed."""

import math

import numpy as np

from exo_runtime.contracts.signals import JOINTS
from exo_runtime.effort import Breaths, brockway_w
from exo_runtime.effort.respirometry import TAU_S
from exo_runtime.effort.rows import Doubles

_UPTAKE, _UPTAKE_SPREAD = {"hip": 0.25, "knee": 0.25, "ankle": 0.47}, 0.25  # near the scales that the presets give
_HOLDING_W_PER_NM = 0.8
_SHORTENING, _LENGTHENING = 0.25, 1.2  # the usual efficiencies of muscle
_FIBRES = 0.5  # their fraction of a joint's work; tendons do the rest
_FIGHTING = 2.0  # the opposing muscles are the smaller ones
_ADAPTING_S = 2.0
_STANDING_W_KG, _WALKING_W_KG = 1.4, (0.9, 1.4)  # the latter net: a constant, and per (m/s)²
_MOOD, _MOOD_S = 0.1, 20.0  # how far the gait's sign of the saving strays from the truth, and for how long
_DRIFT, _DRIFT_S = 0.1, 60.0  # likewise for the breaths. Both are fractions of the net cost
_BREATH_S, _BREATH_NOISE, _EXCHANGE_RATIO = 3.0, 0.12, 0.85
_CART_AHEAD_S = 754.0  # its clock is its own


def _group_w_kg(moment_nm_kg: Doubles, rad_s: Doubles) -> float:
    power_w_kg = _FIBRES * moment_nm_kg * rad_s
    work_w_kg = np.maximum(power_w_kg / _SHORTENING, -power_w_kg / _LENGTHENING)
    return float(np.mean(_HOLDING_W_PER_NM * np.abs(moment_nm_kg) + work_w_kg))


class Muscles:
    """What a stride costs a joint's muscles: the moment and the work that the assistance leaves to them.

    A wearer relaxes by at most an assumed fraction of the joint's moment, and resists any torque beyond that with
    the antagonists. That is why more torque is not always better.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self.uptake = {joint: _UPTAKE[joint] * rng.lognormal(0, _UPTAKE_SPREAD) for joint in JOINTS}

    def saved_w_kg(self, joint: str, needed_nm_kg: Doubles, given_nm_kg: Doubles, rad_s: Doubles) -> float:
        """Against the same stride with no assistance."""
        way = np.where(needed_nm_kg < 0, -1.0, 1.0)
        excess_nm_kg = way * np.maximum(way * given_nm_kg - self.uptake[joint] * np.abs(needed_nm_kg), 0)
        left_w_kg = _group_w_kg(needed_nm_kg - given_nm_kg + excess_nm_kg, rad_s)
        return _group_w_kg(needed_nm_kg, rad_s) - left_w_kg - _FIGHTING * _group_w_kg(-excess_nm_kg, rad_s)


def net_w_kg(speed_m_s: float) -> float:
    """The cost of unassisted walking over that of standing."""
    return (_WALKING_W_KG[0] + _WALKING_W_KG[1] * speed_m_s**2) * (speed_m_s > 0)


class Physiology:
    def __init__(self, mass_kg: float, rng: np.random.Generator, noise: float) -> None:
        self._mass_kg, self._rng, self._noise = mass_kg, rng, noise
        self.saving = 0.0  # of the net cost, as far as the wearer has adapted to it
        self.rate_w_kg = self._breathed_w_kg = _STANDING_W_KG
        self._mood = self._drift = self._now_s = self._breath_s = 0.0
        self._breaths: list[tuple[float, float]] = []

    def shown_saving(self, link: float) -> float:
        """What their gait says of the saving. That it says anything is assumed, and with a `link` of 0 it does not."""
        return link * self.saving + self._mood

    def live(self, seconds: float, speed_m_s: float, saving: float) -> None:
        self.saving += (saving - self.saving) * (1 - math.exp(-seconds / _ADAPTING_S))
        self._mood = self._stray(self._mood, _MOOD, seconds / _MOOD_S)
        self._drift = self._stray(self._drift, _DRIFT, seconds / _DRIFT_S)
        self.rate_w_kg = _STANDING_W_KG + net_w_kg(speed_m_s) * (1 - self.saving)
        heading_w_kg = self.rate_w_kg + net_w_kg(speed_m_s) * self._drift
        self._breathed_w_kg += (heading_w_kg - self._breathed_w_kg) * (1 - math.exp(-seconds / TAU_S))
        self._now_s += seconds
        while self._breath_s <= self._now_s:
            power_w = self._breathed_w_kg * self._mass_kg * self._rng.normal(1, self._noise * _BREATH_NOISE)
            self._breaths.append((self._breath_s + _CART_AHEAD_S, power_w))
            self._breath_s += _BREATH_S * self._rng.uniform(0.7, 1.3)

    def breaths(self) -> Breaths:
        """As a cart's export would hold them by now."""
        time_s, power_w = np.reshape(self._breaths, (-1, 2)).T
        vo2_ml_s = power_w / brockway_w(1, _EXCHANGE_RATIO)
        return Breaths(time_s, vo2_ml_s, _EXCHANGE_RATIO * vo2_ml_s)

    def _stray(self, value: float, size: float, spans: float) -> float:
        kept = math.exp(-spans)
        return kept * value + self._rng.normal(0, self._noise * size * math.sqrt(1 - kept**2))
