"""The units and joint directions that a mapping may name."""

import math
from collections.abc import Sequence

import numpy as np

from exo_runtime.contracts.signals import GRAVITY_M_S2, Channel
from exo_runtime.readers.tables.headings import known_unit
from exo_training.data.streams import Doubles

AUTO = "auto"  # settled once for the whole set, from the size of its values, and announced
FROM_HEADER = "header"  # as the file states it, in a row of units, in brackets or by OpenSim's inDegrees
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}

# By a channel's own unit: the factor to it, and the power of body mass in that factor.
_UNITS: dict[str, dict[str, tuple[float, int]]] = {
    "rad": {"deg": (math.pi / 180, 0), "rad": (1, 0)},
    "rad_s": {"deg/s": (math.pi / 180, 0), "rad/s": (1, 0), "rpm": (math.pi / 30, 0)},
    "m_s2": {"m/s2": (1, 0), "g": (GRAVITY_M_S2, 0), "mg": (GRAVITY_M_S2 / 1000, 0), "mm/s2": (1e-3, 0)},
    "n": {"N": (1, 0), "N/kg": (1, 1), "BW": (GRAVITY_M_S2, 1)},
    "nm_kg": {"Nm/kg": (1, 0), "Nm": (1, -1), "Nmm/kg": (1e-3, 0), "Nmm": (1e-3, -1)},
    "": {"": (1, 0)},
}
# The two usual units differ tenfold or more. For each, the sizes that a person's movement can have in it.
_SIZES: dict[str, dict[str, tuple[float, float]]] = {
    "rad": {"rad": (0.1, 3.5), "deg": (8, 200)},
    "rad_s": {"rad/s": (0.3, 20), "deg/s": (30, 2500)},
    "m_s2": {"g": (0.5, 3), "m/s2": (4.5, 40)},
    "nm_kg": {"Nm/kg": (0.1, 6), "Nm": (10, 700)},
}
DIRECTIONS = {
    "hip": {"flexion": 1, "extension": -1},
    "knee": {"extension": 1, "flexion": -1},
    "ankle": {"dorsiflexion": 1, "plantarflexion": -1},
}


def joint_of(channel: Channel) -> str | None:
    joint = channel.name.partition("_")[0]
    return joint if joint in DIRECTIONS else None


def unit_names(channel: Channel) -> list[str]:
    return [*_UNITS[channel.unit], *[AUTO] * (channel.unit in _SIZES), *[FROM_HEADER] * bool(channel.unit)]


def spelt_unit(channel: Channel, given: str) -> str | None:
    """Our spelling of a unit that may be written as m/s^2, °/s or N·m."""
    plain = known_unit(given) or given.casefold().strip()
    return next((name for name in unit_names(channel) if name == plain), None)


def si_per_unit(channel: Channel, unit: str, mass_kg: float) -> float:
    factor, mass_power = _UNITS[channel.unit][unit]
    return factor * mass_kg**mass_power


def infer_unit(channel: Channel, columns: Sequence[Doubles]) -> tuple[str | None, float]:
    """The unit, or None if the size fits neither; and that size: the peak, or an accelerometer's median."""
    quantile = 0.5 if channel.unit == "m_s2" else 0.99
    known = [np.abs(values[np.isfinite(values)]) for values in columns]
    size = max((float(np.quantile(values, quantile)) for values in known if len(values)), default=0.0)
    return next((unit for unit, (low, high) in _SIZES[channel.unit].items() if low <= size <= high), None), size
