"""When a stream was sampled: its rate, whether that is even, and where rows are missing."""

from dataclasses import dataclass

import numpy as np

from exo_runtime.errors import InputError
from exo_training.data.streams import TIME, Doubles, TimeSeries

RATE_TOLERANCE = 0.01
SLOWEST_HZ = 20.0  # nothing slower can follow a leg: more likely its time is not in seconds
_JITTER_PERIODS = 0.4  # how far a step of an even stream may be from a whole number of periods
_GAP_PERIODS = (1.5, 2.5)  # a longer step is a gap: in an even stream, and in the least even one


@dataclass(frozen=True, eq=False)
class Timing:
    time_s: Doubles
    period_s: float
    even: bool
    gap_s: float  # a step longer than this is a gap

    @property
    def rate_hz(self) -> float:
        return float(f"{1 / self.period_s:.5g}")


def same_rate(first_hz: float, second_hz: float) -> bool:
    return abs(first_hz / second_hz - 1) <= RATE_TOLERANCE


def require_fast(stream: TimeSeries, timing: Timing) -> None:
    if timing.rate_hz < SLOWEST_HZ:
        raise InputError(
            f"{stream.path} is at {timing.rate_hz:g} Hz, and a leg's signals need {SLOWEST_HZ:g} Hz or more; check "
            "that `time` is in seconds, or else use a mapping file to give that column's unit (time_unit), or the "
            "sample rate (rate_hz) if the column counts samples"
        )


def timing_of(stream: TimeSeries) -> Timing:
    time_s = _times_s(stream)
    steps_s = np.diff(time_s)
    typical_s = np.quantile(steps_s, 0.5, method="lower")
    # The mean of the ordinary steps, unlike their median, is not biased by rounded times.
    period_s = float(steps_s[steps_s < 1.5 * typical_s].mean())
    steps = steps_s / period_s
    if not ((steps < 2) & (np.abs(steps - np.maximum(np.rint(steps), 1)) > _JITTER_PERIODS)).any():
        return Timing(time_s, period_s, True, _GAP_PERIODS[0] * period_s)
    gap_s = float(np.clip(1.25 * np.quantile(steps, 0.95), *_GAP_PERIODS)) * period_s
    return Timing(time_s, float(steps_s[steps_s <= gap_s].mean()), False, gap_s)


def _times_s(stream: TimeSeries) -> Doubles:
    time_s = stream.numbers(TIME)
    if len(time_s) < 2:
        raise InputError(f"{stream.path} has under two rows, so it has no rate; export the whole recording")
    if np.isnan(time_s).any():
        raise InputError(f"{stream.place(int(np.isnan(time_s).argmax()), TIME)} is empty; every row needs its time")
    if (backwards := np.diff(time_s) <= 0).any():
        row = int(backwards.argmax()) + 1
        fix = "delete the repeated row, or save the times with all their digits"
        if time_s[row] < time_s[row - 1]:
            fix = "if the clock started again here, give each recording a file of its own, and else sort the rows"
        raise InputError(
            f"{stream.place(row, TIME)}: {time_s[row]:.12g} does not come after {time_s[row - 1]:.12g}; {fix}"
        )
    return time_s
