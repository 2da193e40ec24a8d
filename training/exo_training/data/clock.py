"""Joining a trial's files on time: one even clock, on which a missing row stays a gap."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from exo_runtime.errors import InputError
from exo_training.data.tables import Table

TIME = "time"
MAX_TRIAL_ROWS = 5_000_000  # gaps included
RATE_TOLERANCE = 0.01
_JITTER_PERIODS = 0.4  # how far a step may be from a whole number of periods
_SAME_ROW_PERIODS = 0.25  # how far two files' times for one row may differ

Times = NDArray[np.float64]
Rows = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Clock:
    time_s: Times
    rate_hz: float
    rows: tuple[Rows, ...]  # for each table, where its rows lie on this clock


def same_rate(first_hz: float, second_hz: float) -> bool:
    return abs(first_hz / second_hz - 1) <= RATE_TOLERANCE


def join(tables: Sequence[Table]) -> Clock:
    times = [_times_s(table) for table in tables]
    periods_s = [_period_s(table, time_s) for table, time_s in zip(tables, times, strict=True)]
    first, period_s = tables[0], periods_s[0]
    merged_s = times[0]
    for table, time_s, own_period_s in zip(tables[1:], times[1:], periods_s[1:], strict=True):
        if not same_rate(own_period_s, period_s):
            raise InputError(
                f"{table.path} is at {1 / own_period_s:.4g} Hz and {first.path.name} at {1 / period_s:.4g} Hz; "
                "resample a trial's files to one rate"
            )
        shared = np.abs(merged_s[_nearest(merged_s, time_s)] - time_s) <= _SAME_ROW_PERIODS * period_s
        joined_s = np.sort(np.concatenate([merged_s, time_s[~shared]]))
        if not shared.any() or _uneven(joined_s, period_s).any():
            raise InputError(
                f"{table.path} ({time_s[0]:g} to {time_s[-1]:g} s) cannot be joined to {first.path.name} "
                f"({times[0][0]:g} to {times[0][-1]:g} s): their times do not match; put both on one clock"
            )
        merged_s = joined_s
    steps = np.rint(np.diff(merged_s) / period_s)
    if steps.sum() >= MAX_TRIAL_ROWS:
        raise InputError(
            f"{first.path.parent} spans {merged_s[-1] - merged_s[0]:g} s, which is over the limit of "
            f"{MAX_TRIAL_ROWS:,} rows for a trial; check its times, or split it"
        )
    slots = np.concatenate([[0], steps.cumsum()]).astype(np.intp)
    even_s = np.interp(np.arange(slots[-1] + 1), slots, merged_s)
    rows = tuple(slots[_nearest(merged_s, time_s)] for time_s in times)
    return Clock(even_s, float(f"{1 / period_s:.5g}"), rows)


def _times_s(table: Table) -> Times:
    time_s = table.numbers(TIME)
    if len(time_s) < 2:
        raise InputError(f"{table.path} has only one row, so it has no rate; export the whole recording")
    if np.isnan(time_s).any():
        raise InputError(f"{table.place(int(np.isnan(time_s).argmax()), TIME)} is empty; every row needs its time")
    if (backwards := np.diff(time_s) <= 0).any():
        row = int(backwards.argmax()) + 1
        raise InputError(
            f"{table.place(row, TIME)}: {time_s[row]:g} does not come after {time_s[row - 1]:g}; "
            "sort the rows, delete repeated ones, and save times with all their digits"
        )
    return time_s


def _period_s(table: Table, time_s: Times) -> float:
    steps_s = np.diff(time_s)
    typical_s = np.quantile(steps_s, 0.5, method="lower")
    # The mean of the ordinary steps, unlike their median, is not biased by rounded times.
    period_s = float(steps_s[steps_s < 1.5 * typical_s].mean())
    if (uneven := _uneven(time_s, period_s)).any():
        row = int(uneven.argmax()) + 1
        raise InputError(
            f"{table.place(row, TIME)}: a step of {steps_s[row - 1]:.4g} s among steps of {period_s:.4g} s; "
            "resample the file to an even rate"
        )
    return period_s


def _uneven(time_s: Times, period_s: float) -> NDArray[np.bool_]:
    steps = np.diff(time_s) / period_s
    return np.asarray((steps < 2) & (np.abs(steps - np.maximum(np.rint(steps), 1)) > _JITTER_PERIODS))


def _nearest(sorted_s: Times, time_s: Times) -> Rows:
    return np.searchsorted((sorted_s[1:] + sorted_s[:-1]) / 2, time_s)
