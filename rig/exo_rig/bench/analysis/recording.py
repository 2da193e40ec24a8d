"""A commanded and a measured torque, each at its own times on one clock."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from exo_runtime.body.series import correlation

Series = NDArray[np.float64]
_LAGS_S = np.arange(-0.02, 0.4, 0.002)
_MOST_SAMPLES = 8000  # for the search of the lag
_SHORTEST_HOLD_S = 0.08
_IDLE_FRACTION = 0.01  # of the largest command


class Hold(NamedTuple):
    start_s: float
    end_s: float
    command_nm: float


class SensorLag(NamedTuple):
    lag_s: float
    correlation: float  # negative if the two have opposite signs


@dataclass(frozen=True, eq=False)
class BenchRecording:
    """Each command holds until the next."""

    command_s: Series
    command_nm: Series
    sample_s: Series
    measured_nm: Series

    @property
    def sample_period_s(self) -> float:
        return float(np.median(np.diff(self.sample_s)))

    def held_nm(self, at_s: Series) -> Series:
        return self.command_nm[np.maximum(np.searchsorted(self.command_s, at_s, "right") - 1, 0)]

    def mean_held_nm(self, at_s: Series) -> Series:
        """Over one period about each time, so that it matters little where in a period the sensor's samples fall."""
        return np.interp(at_s - np.median(np.diff(self.command_s)) / 2, self.command_s, self.command_nm)

    def between(self, start_s: float, end_s: float) -> Self:
        commands, samples = ((start_s <= time_s) & (time_s < end_s) for time_s in (self.command_s, self.sample_s))
        return type(self)(
            self.command_s[commands], self.command_nm[commands], self.sample_s[samples], self.measured_nm[samples]
        )

    def keeping(self, samples: NDArray[np.bool_]) -> Self:
        return replace(self, sample_s=self.sample_s[samples], measured_nm=self.measured_nm[samples])

    def scaled(self, factor: float) -> Self:
        return replace(self, measured_nm=self.measured_nm * factor)

    def holds(self) -> list[Hold]:
        """Where the command stays the same for a while."""
        starts = np.flatnonzero(np.diff(self.command_nm, prepend=np.nan) != 0)
        ends = np.append(starts[1:], len(self.command_s) - 1)
        long = (self.command_s[ends] - self.command_s[starts] >= _SHORTEST_HOLD_S) & (ends - starts >= 3)
        return list(map(Hold, self.command_s[starts[long]], self.command_s[ends[long]], self.command_nm[starts[long]]))

    def alignment(self) -> SensorLag:
        """The lag at which the two are most alike. It is 0 where none is clearly better, as on a slow ramp."""
        every = -(-len(self.sample_s) // _MOST_SAMPLES)
        at_s, measured_nm = self.sample_s[::every], self.measured_nm[::every]
        found = np.array([correlation(self.held_nm(at_s - lag_s), measured_nm) for lag_s in _LAGS_S])
        # The first good peak: half a period later, a sine fits as well with the other sign.
        size = np.abs(found)
        best = int(np.argmax((size >= 0.95 * size.max()) & (size > np.append(size[1:], -1))))
        best += int(np.argmax(size[best:] * np.cumprod(found[best:] * found[best] > 0)))
        at_once = correlation(self.held_nm(at_s), measured_nm)
        if 1 - found[best] ** 2 > 0.8 * (1 - at_once**2):
            return SensorLag(0.0, at_once)
        return SensorLag(float(_LAGS_S[best]), float(found[best]))


def unloaded_nm(command_nm: Series, measured_nm: Series) -> float:
    """What a sensor that was not tared reads with no command. It is 0 if there always is one."""
    idle = np.abs(command_nm) <= _IDLE_FRACTION * np.abs(command_nm).max()
    return float(np.quantile(measured_nm[idle], (0.1, 0.9)).mean()) if idle.any() else 0.0  # amid friction's loop


def rms(values: Series) -> float:
    return float(np.sqrt(np.mean(values**2)))


def spread(values: Series) -> float:
    """A standard deviation that outliers do not move."""
    return float(1.4826 * np.median(np.abs(values - np.median(values))))


def play(values: Series, half_width: float) -> Series:
    """Backlash: the output stays put until the input is `half_width` away. Friction does this to a held shaft."""
    low, high = values - half_width, values + half_width
    # Each sample clamps the one before, and two clamps make one, so the chain folds up in log n passes.
    reach = 1
    while reach < len(values) and (low[reach:] != high[reach:]).any():
        low[reach:], high[reach:] = (np.clip(bound[:-reach], low[reach:], high[reach:]) for bound in (low, high))
        reach *= 2
    return np.asarray(np.clip(values[0], low, high))
