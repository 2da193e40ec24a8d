"""Puts a log on another system's clock, by a sync pulse that both have recorded."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from exo_runtime.errors import InputError
from exo_runtime.readers.log import Log
from exo_runtime.sensors.sync import COUNT, EDGE
from exo_training.data import read_table
from exo_training.data.streams import Doubles
from exo_training.data.timing import timing_of
from exo_training.mocap.c3d import read_analog

_TOLERANCE_S, _MOST_DRIFT = 0.012, 2e-4  # a sample at 100 Hz, and two poor crystals
_LEAST_PULSES, _LEAST_FRACTION, _RUNNER_UP = 4, 0.8, 0.7
_ANCHORS, _NEIGHBOURS, _MOST_PULSES = 3, 40, 100_000
_DRIFT_SHOWS_S = 60.0


class SyncFit(NamedTuple):
    """The other clock reads `offset_s + (1 + drift)` times the log's."""

    offset_s: float
    drift: float
    pulses: int  # that both have
    worst_s: float  # by which one of those misses


def logged_edges(log: Log) -> Doubles:
    if COUNT not in log.signals:
        raise InputError(
            f"{log.path} has no sync pulse; it cannot be aligned in time without one, so add a sensor with type = "
            '"sync" to the device file, and record again'
        )
    return np.asarray(log[EDGE][np.diff(np.nan_to_num(log[COUNT]), prepend=0) > 0])


def align_by_start(log: Log, pulse: int) -> SyncFit:
    """For a system that sends a pulse as its recording begins. They count from 1."""
    if pulse > len(edges_s := logged_edges(log)):
        raise InputError(f"{log.path} has {len(edges_s)} sync pulses, so there is no pulse {pulse}; check the wire")
    return SyncFit(-float(edges_s[pulse - 1]), 0.0, 1, 0.0)


def align_by_pattern(log: Log, path: Path, column: str) -> SyncFit:
    ours_s = logged_edges(log)
    sent = any(each.get("direction") == "out" for each in log.header["device"].get("sensors", {}).values())
    theirs_s = rising_edges(*_column(path, column), brief=sent)
    if len(theirs_s) > _MOST_PULSES:
        raise InputError(
            f"{path}: {column!r} has over {_MOST_PULSES} edges, so it cannot be a sync signal; name another column"
        )
    if found := match(ours_s, theirs_s):
        return found
    raise InputError(
        f"{path}: the {len(theirs_s)} pulses in {column!r} cannot be matched in exactly one way to the {len(ours_s)} "
        f"pulses in {log.path.name}, so the files cannot be aligned in time; check that the column holds the sync "
        f"signal, and that both files record the same trial and share {_LEAST_PULSES} or more unevenly spaced pulses"
    )


def _column(path: Path, column: str) -> tuple[Doubles, Doubles]:
    if path.suffix.lower() == ".c3d":
        return read_analog(path, column)
    table = read_table(path)
    return timing_of(table).time_s, table.numbers(column)


def rising_edges(time_s: Doubles, values: Doubles, brief: bool = False) -> Doubles:
    """If the pulses are known to be `brief`, a signal that an opto-isolator has inverted is turned back."""
    time_s, values = time_s[np.isfinite(values)], values[np.isfinite(values)]
    if len(values) < 2:
        return np.empty(0)
    low, high = np.percentile(values, [0.5, 99.5])
    level = (values - low) / max(high - low, 1e-12)
    if brief and np.median(level) > 0.5:
        level = 1 - level
    sure = np.flatnonzero(np.abs(level - 0.5) > 0.2)  # so that noise on a slow edge is no pulse
    rises = np.flatnonzero(np.diff(np.sign(level[sure] - 0.5)) > 0)
    return np.asarray((time_s[sure[rises]] + time_s[sure[rises + 1]]) / 2)


def match(ours_s: Doubles, theirs_s: Doubles) -> SyncFit | None:
    """None unless the two series of edges fit in exactly one place. Either may begin first, and lack a few."""
    if min(len(ours_s), len(theirs_s)) < _LEAST_PULSES:
        return None
    pairs = {(i, j) for i in range(len(ours_s)) for j in range(_ANCHORS)}
    pairs |= {(i, j) for i in range(_ANCHORS) for j in range(len(theirs_s))}
    scored = []
    for i, j in pairs:
        near_s, offset_s = theirs_s[j : j + _NEIGHBOURS], theirs_s[j] - ours_s[i]
        misses_s = np.abs(_nearest(ours_s, near_s - offset_s) + offset_s - near_s)
        scored.append((int((misses_s < _TOLERANCE_S + _MOST_DRIFT * (near_s - near_s[0])).sum()), offset_s, ours_s[i]))
    hits, offset_s, anchor_s = max(scored)
    if any(count > _RUNNER_UP * hits and abs(other_s - offset_s) > 4 * _TOLERANCE_S for count, other_s, _ in scored):
        return None
    return _refined(ours_s, theirs_s, offset_s, anchor_s)


def _refined(ours_s: Doubles, theirs_s: Doubles, offset_s: float, anchor_s: float) -> SyncFit | None:
    """Out from the anchor in growing steps, so that drift is known before it could pair the wrong pulses."""
    drift, reach_s = 0.0, _DRIFT_SHOWS_S / 2
    while True:
        expected_s = offset_s + (1 + drift) * ours_s
        shared = (expected_s > theirs_s[0] - _TOLERANCE_S) & (expected_s < theirs_s[-1] + _TOLERANCE_S)
        tried = shared & (np.abs(ours_s - anchor_s) <= reach_s)
        found_s = _nearest(theirs_s, expected_s)
        paired = tried & (np.abs(found_s - expected_s) < 2 * _TOLERANCE_S)
        if paired.sum() < max(_LEAST_PULSES, _LEAST_FRACTION * tried.sum()):
            return None
        at_s, ahead_s = ours_s[paired], (found_s - ours_s)[paired]
        drift = float(np.polyfit(at_s, ahead_s, 1)[0]) if np.ptp(at_s) > 0.9 * _DRIFT_SHOWS_S else 0.0
        offset_s = float(np.mean(ahead_s - drift * at_s))
        if reach_s > np.ptp(ours_s):
            return SyncFit(offset_s, drift, len(at_s), float(np.abs(ahead_s - drift * at_s - offset_s).max()))
        reach_s *= 2


def _nearest(edges_s: Doubles, times_s: Doubles) -> Doubles:
    after = np.clip(np.searchsorted(edges_s, times_s), 1, len(edges_s) - 1)
    return np.where(times_s - edges_s[after - 1] < edges_s[after] - times_s, edges_s[after - 1], edges_s[after])
