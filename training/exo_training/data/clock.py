"""One even clock for a trial's streams, on which a missing row stays a gap."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from exo_runtime.errors import InputError
from exo_training.data.resample import resample
from exo_training.data.streams import Doubles
from exo_training.data.timing import Timing, same_rate

MAX_TRIAL_ROWS = 5_000_000  # gaps included
_SAME_ROW_PERIODS = 0.25  # how far a stream's time may be from a row's for its sample to be taken as it is

Rows = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class TimeBase:
    time_s: Doubles
    rate_hz: float

    def nearest(self, time_s: Doubles) -> Rows:
        return np.searchsorted((self.time_s[1:] + self.time_s[:-1]) / 2, time_s)

    def own_rows(self, timing: Timing) -> Rows | None:
        """Where a stream's samples lie, if they lie on this clock."""
        if not (timing.even and same_rate(timing.rate_hz, self.rate_hz)):
            return None
        rows = self.nearest(timing.time_s)
        return rows if np.abs(self.time_s[rows] - timing.time_s).max() * self.rate_hz <= _SAME_ROW_PERIODS else None

    def bring(self, values: Doubles, timing: Timing, rows: Rows | None) -> Doubles:
        """A column on this clock. `rows` is what `own_rows` gave for its stream."""
        if rows is None:
            return resample(values, timing, self.time_s, self.rate_hz)
        placed = np.full(len(self.time_s), np.nan)
        placed[rows] = values
        return placed


def make_clock(folder: Path, leader: Timing, others: Sequence[Timing], rate_hz: float) -> TimeBase:
    """It keeps the leader's own times if they are at this rate, and reaches as far as any of the others."""
    start_s = min(timing.time_s[0] for timing in (leader, *others))
    end_s = max(timing.time_s[-1] for timing in (leader, *others))
    if (end_s - start_s) * rate_hz >= MAX_TRIAL_ROWS:
        raise InputError(
            f"{folder} spans {end_s - start_s:g} s, which is over the limit of {MAX_TRIAL_ROWS:,} rows for a trial; "
            "check its times, or split it"
        )
    if leader.even and same_rate(leader.rate_hz, rate_hz):
        slots = np.concatenate([[0], np.rint(np.diff(leader.time_s) / leader.period_s).cumsum()])
        core_s, period_s = np.interp(np.arange(slots[-1] + 1), slots, leader.time_s), leader.period_s
        rate_hz = leader.rate_hz
    else:
        core_s, period_s = leader.time_s[:1], 1 / rate_hz
    before, after = (int(span_s / period_s + _SAME_ROW_PERIODS) for span_s in (core_s[0] - start_s, end_s - core_s[-1]))
    earlier_s, later_s = (
        core_s[0] - period_s * np.arange(before, 0, -1),
        core_s[-1] + period_s * np.arange(1, after + 1),
    )
    return TimeBase(np.concatenate([earlier_s, core_s, later_s]), rate_hz)
