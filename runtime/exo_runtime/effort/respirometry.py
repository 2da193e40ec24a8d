"""From breaths to metabolic power, its steady state and its total."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from exo_runtime.effort.rows import Doubles, TooLittleDataError

J_PER_ML_O2, J_PER_ML_CO2 = 16.58, 4.51  # Brockway 1987, without urinary nitrogen
TAU_S = 42.0  # of the lag from the muscles' use of energy to the breath
LEAST_FIT_SAMPLES = 4
_LEAST_FIT_TAUS = 0.25  # ours: over less time than this, the fit only magnifies noise


def brockway_w(vo2_ml_s: ArrayLike, vco2_ml_s: ArrayLike) -> Doubles:
    """Metabolic power from the flows of oxygen and carbon dioxide, by Brockway's equation."""
    return J_PER_ML_O2 * np.asarray(vo2_ml_s, np.float64) + J_PER_ML_CO2 * np.asarray(vco2_ml_s, np.float64)


@dataclass(frozen=True, eq=False)
class Breaths:
    """A cart's rows, which are single breaths or averages of some. Each has the time of its end."""

    time_s: Doubles = field(default_factory=lambda: np.empty(0))
    vo2_ml_s: Doubles = field(default_factory=lambda: np.empty(0))
    vco2_ml_s: Doubles = field(default_factory=lambda: np.empty(0))  # NaN where the cart gave none
    mass_kg: float | None = None
    units: dict[str, str] = field(default_factory=dict)  # in which the file had time, vo2 and vco2
    notes: tuple[str, ...] = ()  # on what was skipped or worked out, for the user

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def power_w(self) -> Doubles:
        return brockway_w(self.vo2_ml_s, self.vco2_ml_s)

    def between(self, start_s: float, end_s: float) -> "Breaths":
        """Those that end after `start_s`, up to and with `end_s`."""
        kept = (self.time_s > start_s) & (self.time_s <= end_s)
        return replace(self, time_s=self.time_s[kept], vo2_ml_s=self.vo2_ml_s[kept], vco2_ml_s=self.vco2_ml_s[kept])


def _known(time_s: ArrayLike, values: ArrayLike, least: int) -> tuple[Doubles, Doubles]:
    times, found = np.asarray(time_s, np.float64), np.asarray(values, np.float64)
    known = np.isfinite(found)
    if known.sum() < least:
        raise TooLittleDataError(f"{known.sum()} samples are too few; at least {least} are needed")
    return times[known], found[known]


def time_average(time_s: ArrayLike, values: ArrayLike, start_s: float | None = None) -> float:
    """The mean weighted by the time since the previous sample, as a plain mean would favour quick breaths."""
    times, found = _known(time_s, values, 1)
    if start_s is None:
        start_s = times[0] - (float(np.median(np.diff(times))) if len(times) > 1 else 1.0)
    spans_s = np.diff(times, prepend=start_s)
    return float(np.average(found, weights=spans_s) if spans_s.sum() > 0 else found.mean())


def energy_j(time_s: ArrayLike, power_w: ArrayLike, start_s: float, end_s: float) -> float:
    """Integrate power over a span. Each breath covers the time since the last, and the outer two reach the ends."""
    times, found = _known(time_s, power_w, 1)
    edges_s = np.clip(np.concatenate([[start_s], times[:-1], [end_s]]), start_s, end_s)
    return float(np.diff(edges_s) @ found)


class FirstOrder(NamedTuple):
    """A first-order response: the value that it settles at, and the one that it starts from."""

    steady: float
    initial: float
    standard_error: float  # of `steady`, if breaths' errors are independent


def fit_first_order(
    time_s: ArrayLike, values: ArrayLike, tau_s: float = TAU_S, start_s: float | None = None
) -> FirstOrder:
    """Least squares for steady + (initial - steady) exp(-(t - start) / tau), to predict the steady state."""
    times, found = _known(time_s, values, LEAST_FIT_SAMPLES)
    if not np.ptp(times) >= _LEAST_FIT_TAUS * tau_s:
        raise TooLittleDataError(
            f"{np.ptp(times):.3g} s of data are too short to fit a steady state; "
            f"the least is {_LEAST_FIT_TAUS * tau_s:.3g}"
        )
    decay = np.exp((times.min() - times) / tau_s)
    design = np.column_stack([np.ones_like(decay), decay])
    inverse = np.linalg.pinv(design)
    steady, excess = inverse @ found
    variance = np.sum((found - design @ (steady, excess)) ** 2) / (len(found) - 2)
    early_s = 0.0 if start_s is None else times.min() - start_s
    initial = steady + excess * math.exp(min(early_s / tau_s, 50))
    return FirstOrder(float(steady), float(initial), math.sqrt(variance * (inverse[0] @ inverse[0])))
