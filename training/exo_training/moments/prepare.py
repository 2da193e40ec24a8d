"""A trial as a network sees it: both legs made to look like right ones, and labels at their delays."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exo_runtime.contracts import signals
from exo_runtime.contracts.model import ModelInterface
from exo_runtime.contracts.network import Floats
from exo_runtime.errors import InputError, suggest
from exo_training.data import Trial, TrialEntry
from exo_training.moments.augment import LOST_INPUT

_REAL_INPUTS_S = 0.1


class Recording(NamedTuple):
    """A prepared trial."""

    entry: TrialEntry
    inputs: Floats
    labels: Floats


def network_inputs(trial: Trial, interface: ModelInterface, mass_kg: float, without: Collection[str] = ()) -> Floats:
    """[2 legs, time, inputs], not normalised. NaN in gaps and for a leg with no sensors; zero for those `without`."""
    channels = [signals.channel(name) for name in interface.inputs]
    without = [sensor for loss in without for sensor in loss.split("+")]
    sensors = dict.fromkeys(channel.sensor for channel in channels)
    for sensor in without:
        if sensor not in sensors:
            raise InputError(f"the model takes no sensor {sensor!r}; {suggest(sensor, sensors)}")
    trial.require_rate(interface.rate_hz, "the model")
    inputs = np.full((len(signals.SIDES), len(trial.time_s), len(channels)), np.nan, np.float32)
    for side in trial.sides([*signals.CHANNELS.values(), *channels]):
        for index, channel in enumerate(channels):
            lost = channel.sensor in without
            values = LOST_INPUT if lost else trial.signal(channel, side) * channel.input_gain(side, mass_kg)
            inputs[signals.SIDES.index(side), :, index] = values
    return inputs


def network_labels(trial: Trial, interface: ModelInterface, inputs: Floats) -> Floats:
    """[2 legs, time, outputs]: what the network should emit at each row, or NaN where it cannot be judged."""
    rows = len(trial.time_s)
    labels = np.full((len(signals.SIDES), rows, len(interface.outputs)), np.nan, np.float32)
    labelled = trial.sides(signals.MOMENTS.values())
    for index, (joint, delay) in enumerate(zip(interface.outputs, interface.label_delay_steps, strict=True)):
        emitted = np.arange(max(delay, 0), min(rows + delay, rows))
        for leg, side in enumerate(signals.SIDES):
            if side in labelled:
                labels[leg, emitted, index] = trial.signal(signals.MOMENTS[joint], side)[emitted - delay]
    labels[:, : interface.window_steps - 1] = np.nan
    labels[gap_in_window(inputs, interface.window_steps)] = np.nan
    return labels


def with_held_history(trial: Trial, interface: ModelInterface, inputs: Floats) -> tuple[Floats, Floats]:
    """Inputs and labels of a trial too short or broken to fill the receptive field.

    Before its start and in its gaps, each input holds its nearest value. A label counts after 0.1 s of real inputs.
    """
    lead = interface.window_steps - 1
    brief = replace(interface, window_steps=min(interface.window_steps, round(_REAL_INPUTS_S * interface.rate_hz)))
    labels = np.pad(network_labels(trial, brief, inputs), ((0, 0), (lead, 0), (0, 0)), constant_values=np.nan)
    held = np.pad(inputs, ((0, 0), (lead, 0), (0, 0)), constant_values=np.nan)
    for series in (series for leg in held for series in leg.T):
        if len(known := np.flatnonzero(np.isfinite(series))):
            series[:] = series[known[np.searchsorted((known[1:] + known[:-1]) / 2, np.arange(len(series)))]]
    return held, labels


def gap_in_window(inputs: Floats, window_steps: int) -> NDArray[np.bool_]:
    """[legs, time]: the rows whose estimate would depend on a missing input."""
    row = np.arange(inputs.shape[1])
    last_gap = np.maximum.accumulate(np.where(np.isfinite(inputs).all(axis=2), -window_steps, row), axis=1)
    return np.asarray(row - last_gap < window_steps)


def fill_gaps(inputs: Floats, center: Floats) -> Floats:
    """A stand-in keeps NaN out of the arithmetic. Every estimate that it reaches is thrown away."""
    return np.where(np.isfinite(inputs), inputs, center)
