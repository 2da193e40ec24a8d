"""A data set's trials in memory for training: float32 samples, and only those that a label needs."""

from collections.abc import Iterator, Sequence

import numpy as np

from exo_runtime.contracts import signals
from exo_runtime.contracts.model import ModelInterface
from exo_runtime.errors import InputError
from exo_training.data import DataSet, Trial, TrialEntry
from exo_training.data.trial import MissingColumnError
from exo_training.moments.prepare import gap_in_window
from exo_training.moments.scores import Recording, read_recording, usable_label


def read_recordings(data: DataSet, entries: Sequence[TrialEntry], interface: ModelInterface) -> list[Recording]:
    recordings: list[Recording] = []
    for entry in entries:
        try:
            recordings += _labelled_legs(read_recording(data, entry, interface), interface.window_steps)
        except MissingColumnError as error:
            raise InputError(f"{error}, or {_option_without(error.channel, entry.read(), interface)}") from None
    for index, joint in enumerate(interface.outputs):
        if not any(np.isfinite(recording.labels[..., index]).any() for recording in recordings):
            subjects = ", ".join(dict.fromkeys(entry.subject for entry in entries))
            raise InputError(f"{data.folder} has no usable {joint} moment for {subjects}; {usable_label(interface)}")
    return recordings


def _labelled_legs(recording: Recording, window_steps: int) -> Iterator[Recording]:
    """Each leg by itself. A label keeps its whole history, so the stretches that are left can lie end to end."""
    for inputs, labels in zip(recording.inputs, recording.labels, strict=True):
        # Backwards in time, "a gap within the window" reads "a label within the window".
        marks = np.where(np.isfinite(labels).any(axis=1), np.float32(np.nan), np.float32(0))
        needed = gap_in_window(marks[None, ::-1, None], window_steps)[0, ::-1]
        if needed.any():
            yield Recording(recording.entry, inputs[needed][None], labels[needed][None])


def _option_without(missing: signals.Channel, trial: Trial, interface: ModelInterface) -> str:
    def whole(channels: Sequence[signals.Channel]) -> bool:
        sides = trial.sides([*signals.CHANNELS.values(), *channels])
        return missing not in channels and all(trial.has(channel, side) for channel in channels for side in sides)

    if missing in signals.MOMENTS.values():
        option, rest = "--outputs", [joint for joint in interface.outputs if whole([signals.MOMENTS[joint]])]
    else:
        channels = [signals.channel(name) for name in interface.inputs]
        sensors = [signals.channel(name).sensor for name in interface.inputs]
        kept = {sensor for sensor in sensors if whole([each for each in channels if each.sensor == sensor])}
        full = [s for s in signals.SENSORS if s in kept and set(signals.sensor_channels(s)) <= set(interface.inputs)]
        singles = [name for name, sensor in zip(interface.inputs, sensors, strict=True) if sensor in kept - set(full)]
        option, rest = "--inputs", full + singles
    return f"train without it: {option} {','.join(rest)}" if rest else f"choose other {option}"
