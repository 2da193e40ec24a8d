"""Friction and inertia of a free shaft, from its speed under a known torque."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from exo_rig.bench.analysis.recording import Series, rms

_WINDOW_S = 0.03
_LAGS_S = np.arange(0.0, 0.1, 0.0005)
_MOVING_FRACTION = 0.1  # of the top speed: slower, the shaft may be sticking
_FEWEST_WINDOWS = 20


@dataclass(frozen=True, eq=False)
class Shaft:
    inertia_kg_m2: float
    friction_nm: float
    viscous_nm_s_rad: float
    speed_rad_s: Series  # in each window
    loss_nm: Series  # the torque that did not go into acceleration

    @property
    def figures(self) -> dict[str, float | None]:
        return {name: getattr(self, name) for name in ("friction_nm", "viscous_nm_s_rad", "inertia_kg_m2")}


def fit_shaft(command_s: Series, torque_nm: Series, heard_s: Series, speed_rad_s: Series) -> Shaft | None:
    """Balances momentum over short windows, so that no speed is differentiated. None if the shaft hardly turned."""
    starts = np.arange(len(heard_s))
    ends = np.searchsorted(heard_s, heard_s + _WINDOW_S)
    starts, ends = starts[ends < len(heard_s)], ends[ends < len(heard_s)]
    way = np.sign(speed_rad_s) * (np.abs(speed_rad_s) > max(_MOVING_FRACTION * np.abs(speed_rad_s).max(initial=0), 0.3))
    changes = np.cumsum(np.diff(way, prepend=0) != 0)
    steady = (way[starts] != 0) & (changes[starts] == changes[ends])
    starts, ends = starts[steady], ends[steady]
    if len(starts) < _FEWEST_WINDOWS:
        return None

    def rate(total: Series) -> Series:
        return np.asarray((total[ends] - total[starts]) / (heard_s[ends] - heard_s[starts]))

    impulse_nm_s = np.r_[0, np.cumsum(torque_nm[:-1] * np.diff(command_s))]
    acceleration, mean_rad_s = rate(speed_rad_s), rate(cumulative_trapezoid(speed_rad_s, heard_s, initial=0))

    def solve(lag_s: float) -> tuple[float, Series, Series]:
        mean_nm = rate(np.interp(heard_s - lag_s, command_s, impulse_nm_s))
        columns = np.column_stack([mean_nm, -way[starts], -mean_rad_s])
        solution = np.linalg.lstsq(columns, acceleration, rcond=None)[0].astype(np.float64)  # the noise is in the speed
        return rms(acceleration - columns @ solution), solution, mean_nm

    _, (per_inertia, friction, viscous), mean_nm = min(map(solve, _LAGS_S), key=lambda fit: fit[0])
    if not per_inertia > 0:
        return None
    inertia_kg_m2 = float(1 / per_inertia)
    friction_nm, viscous_nm_s_rad = (max(float(value) * inertia_kg_m2, 0.0) for value in (friction, viscous))
    return Shaft(inertia_kg_m2, friction_nm, viscous_nm_s_rad, mean_rad_s, mean_nm - inertia_kg_m2 * acceleration)
