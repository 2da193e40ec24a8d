"""What the checks work on, and what they give."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from exo_runtime.body.series import correlation
from exo_runtime.contracts import signals
from exo_training.data.streams import Doubles
from exo_training.data.trial import Trial

ALL_CHANNELS = signals.CHANNELS | {channel.name: channel for channel in signals.MOMENTS.values()}
LEAST_SAMPLES = 50

Kind = Literal["unit", "reversed", "swapped", "axes", "dead", "clipped", "mass", "empty"]
Leg = dict[str, Doubles]  # "time_s" and the channels, in SI units and our signs; not mirrored


class Suspicion(NamedTuple):
    kind: Kind
    columns: tuple[str, ...]
    problem: str  # the same words in every trial, so that they can be gathered
    evidence: str
    firm: bool = True  # if not, some tasks look like this without a mistake


def read_legs(trial: Trial) -> dict[str, Leg]:
    """The channels that the files have, and that hold enough to judge."""
    legs, columns = {}, set(trial.columns)
    for side in signals.SIDES:
        found = {name: trial.signal(each, side) for name, each in ALL_CHANNELS.items() if each.column(side) in columns}
        legs[side] = {n: v.astype(np.float64) for n, v in found.items() if np.isfinite(v).sum() >= LEAST_SAMPLES}
        legs[side]["time_s"] = trial.time_s
    return legs


def columns_of(names: Iterable[str], side: str) -> tuple[str, ...]:
    return tuple(ALL_CHANNELS[name].column(side) for name in names)


def quantile(values: Doubles, share: float) -> float:
    known = values[np.isfinite(values)]
    return float(np.quantile(known, share)) if len(known) else np.nan


def peak(values: Doubles) -> float:
    """The largest magnitude, but for spikes."""
    return quantile(np.abs(values), 0.99)


def spread(values: Doubles) -> float:
    return quantile(values, 0.99) - quantile(values, 0.01)


def correlation_where_known(first: Doubles, second: Doubles) -> float:
    """Over the samples that both have; NaN if there is nothing to go by."""
    both = np.isfinite(first) & np.isfinite(second)
    first, second = first[both], second[both]
    return correlation(first, second) if len(first) >= LEAST_SAMPLES and np.ptp(first) and np.ptp(second) else np.nan
