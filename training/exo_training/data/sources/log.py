"""A run's log as a stream, in the names, units and signs of a data set's files."""

import itertools

import numpy as np

from exo_runtime.contracts import signals
from exo_runtime.errors import InputError
from exo_runtime.readers.log import Log
from exo_training.data.clock import Rows
from exo_training.data.columns import PAPER_RATE_HZ
from exo_training.data.streams import TIME, ArrayStream, Doubles

_SWITCHES = [signals.channel(f"{part}_switch_<s>") for part in ("foot", "heel", "toe")]
_OLDEST_S = 0.05  # a sample is held this long, as the network saw it; after that there is a gap


def log_clock(log: Log) -> tuple[Doubles, Rows]:
    """Even times at the model's rate, and the latest tick at each."""
    rate_hz = float(log.header["model"]["rate_hz"]) if log.header["model"] else min(log.rate_hz, PAPER_RATE_HZ)
    tick_s = log["tick"] / log.rate_hz
    time_s = np.arange(int(tick_s[-1] * rate_hz + 1e-6) + 1) / rate_hz
    return time_s, np.maximum(np.searchsorted(tick_s, time_s + 1e-9) - 1, 0)


def log_columns(log: Log) -> dict[str, Doubles]:
    """The sensors, at the times of `log_clock`."""
    time_s, rows = log_clock(log)
    columns = {}
    for side, channel in itertools.product(signals.SIDES, (*signals.CHANNELS.values(), *_SWITCHES)):
        if (name := channel.signal(side)) in log.signals:
            fresh = time_s - log[_heard_signal(log, name)][rows] <= _OLDEST_S
            columns[channel.column(side)] = np.where(fresh, log[name][rows] / channel.si_per_column, np.nan)
    if not columns:
        raise InputError(
            f"{log.path} has no signal of a leg, so it cannot become training data; record with a device whose "
            "joints are named like left_hip"
        )
    return columns | _torque_columns(log, rows)


def _torque_columns(log: Log, rows: Rows) -> dict[str, Doubles]:
    """The files sign a torque as they sign its joint's angle."""
    columns = {}
    for side, joint in itertools.product(signals.SIDES, signals.JOINTS):
        angle, sent, sensor = signals.CHANNELS[f"{joint}_angle"], f"{side}_{joint}_sent_nm", f"{side}_{joint}_torque_nm"
        if sent in log.signals:
            # With no torque sensor, the calibrated command: a motor's own report wraps, and may have no sign.
            for kind, source in (("desired", sent), ("measured", sensor if sensor in log.signals else sent)):
                columns[f"{angle.column(side)}_torque_{kind}"] = np.sign(angle.si_per_column) * log[source][rows]
    return columns


def log_stream(log: Log) -> ArrayStream:
    return ArrayStream(log.path, {TIME: log_clock(log)[0], **log_columns(log)})


def _heard_signal(log: Log, name: str) -> str:
    """A feed's time of arrival follows its signals; filtered velocity is as old as the velocity."""
    following = log.signals[log.signals.index(name.replace("_filt", "")) :]
    return next(signal for signal in following if signal.endswith("_heard_s"))
