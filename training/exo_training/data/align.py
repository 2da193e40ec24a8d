"""Sensors and motion capture on different clocks: the shift at which their knee angles agree best (Molinaro 2024)."""

from dataclasses import dataclass

import numpy as np

from exo_runtime.errors import InputError
from exo_training.data.clock import make_clock
from exo_training.data.columns import PAPER_RATE_HZ
from exo_training.data.resample import resample
from exo_training.data.streams import Doubles, TimeSeries
from exo_training.data.timing import require_fast, timing_of

_LEAST_OVERLAP = 0.5  # of the shorter recording
LEAST_R2 = 0.8
_CLEAR_LEAD = 1.2  # the next best shift must leave this many times as much unexplained
_ROUNDING_R2 = 1e-4  # fits that differ by less are equally good


@dataclass(frozen=True)
class Alignment:
    shift_s: float  # added to the motion capture's times
    r2: float


def align(
    sensors: TimeSeries, column: str, mocap: TimeSeries, mocap_column: str, max_shift_s: float | None = None
) -> Alignment:
    """R2 is the squared correlation, so that an encoder's offset does not matter."""
    from scipy import signal

    (first_s, first), (second_s, second) = _evenly(sensors, column), _evenly(mocap, mocap_column)
    fit = correlations(first, second)
    shifts_s = first_s - second_s + np.arange(1 - len(second), len(first)) / PAPER_RATE_HZ
    if max_shift_s is not None:
        fit[np.abs(shifts_s) > max_shift_s] = 0
    both = f"{mocap.path} cannot be aligned to {sensors.path.name} by {column!r}"
    best = int(fit.argmax())
    if -fit.min() > LEAST_R2**0.5 and not is_rival(fit[best], fit.min()):
        raise InputError(
            f"{both}: the two knee angles have opposite signs; in the mapping file, correct the key `positive`, "
            "which says whether flexion or extension is positive in that column"
        )
    if fit[best] ** 2 < LEAST_R2:
        raise InputError(
            f"{both}: the two knee angles match poorly at every time shift (R2 {fit[best] ** 2:.2f} at best), so the "
            "files cannot be aligned; check that they are the same trial and leg. If the files are already "
            "synchronised, put align = false in the mapping file"
        )
    rivals = [peak for peak in signal.find_peaks(fit, prominence=0.05)[0] if peak != best]
    if close := [peak for peak in rivals if is_rival(fit[peak], fit[best])]:
        raise InputError(
            f"{both}: shifts of {shifts_s[best]:.3f} and {shifts_s[close[0]]:.3f} s fit equally well, since the "
            "movement repeats; limit the time shift between the files with max_shift_s in the mapping file, or start "
            "each trial with a movement that stands out, such as three kicks"
        )
    return Alignment(float(shifts_s[best] + peak_offset(fit, best) / PAPER_RATE_HZ), float(fit[best] ** 2))


def is_rival(r: float, best_r: float) -> bool:
    return 1 - r**2 < _CLEAR_LEAD * (1 - best_r**2) + _ROUNDING_R2


def _evenly(stream: TimeSeries, column: str) -> tuple[float, Doubles]:
    timing = timing_of(stream)
    require_fast(stream, timing)
    time_s = make_clock(stream.path, timing, (), PAPER_RATE_HZ).time_s
    time_s = time_s[0] + np.arange(int((time_s[-1] - time_s[0]) * PAPER_RATE_HZ) + 1) / PAPER_RATE_HZ
    return float(time_s[0]), resample(stream.numbers(column), timing, time_s, PAPER_RATE_HZ)


def correlations(first: Doubles, second: Doubles) -> Doubles:
    """Pearson's r at every shift, over the samples that both have there; zero where those are too few."""
    from scipy import signal

    def sums(a: Doubles, b: Doubles) -> Doubles:
        return np.asarray(signal.correlate(a, b, method="fft"))

    has_x, has_y = np.isfinite(first).astype(float), np.isfinite(second).astype(float)
    x, y = np.nan_to_num(first), np.nan_to_num(second)
    count = np.maximum(np.rint(sums(has_x, has_y)), 1)
    sum_x, sum_y = sums(x, has_y), sums(has_x, y)
    spread_x, spread_y = sums(x * x, has_y) - sum_x**2 / count, sums(has_x, y * y) - sum_y**2 / count
    enough = count >= max(_LEAST_OVERLAP * min(has_x.sum(), has_y.sum()), 3)
    usable = enough & (spread_x > 1e-4 * count) & (spread_y > 1e-4 * count)
    spreads = np.sqrt(np.where(usable, spread_x * spread_y, 1))
    return np.where(usable, (sums(x, y) - sum_x * sum_y / count) / spreads, 0)


def turned_correlations(first: Doubles, second: Doubles) -> Doubles:
    """For vectors [time, 3] in unknown axes: the cosine between the two at every shift, after the best rotation."""
    from scipy import signal

    def sums(a: Doubles, b: Doubles) -> Doubles:
        return np.asarray(signal.correlate(a, b, method="fft"))

    has_x, has_y = (np.isfinite(each).all(axis=1).astype(float) for each in (first, second))
    x, y = np.nan_to_num(first) * has_x[:, None], np.nan_to_num(second) * has_y[:, None]
    products = np.array([[sums(a, b) for b in y.T] for a in x.T]).transpose(2, 0, 1)
    strengths = np.linalg.svd(products, compute_uv=False)
    strengths[:, 2] *= np.sign(np.linalg.det(products))
    sizes = sums((x * x).sum(axis=1), has_y) * sums(has_x, (y * y).sum(axis=1))
    usable = (sums(has_x, has_y) > max(_LEAST_OVERLAP * min(has_x.sum(), has_y.sum()), 3)) & (sizes > 1e-6)
    return np.where(usable, strengths.sum(axis=1) / np.sqrt(np.where(usable, sizes, 1)), 0)


def peak_offset(fit: Doubles, peak: int) -> float:
    """Where between the samples a parabola through the peak has its top."""
    if not (0 < peak < len(fit) - 1 and fit[peak - 1] and fit[peak + 1]):
        return 0.0
    before, top, after = fit[peak - 1 : peak + 2]
    return float((after - before) / (2 * (2 * top - before - after) + 1e-15))
