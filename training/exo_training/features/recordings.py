"""Trials that are read once, and then given labels for any window and delay."""

from collections.abc import Sequence

import numpy as np

from exo_runtime.contracts.model import ModelInterface
from exo_runtime.contracts.network import Floats
from exo_runtime.errors import InputError, suggest
from exo_training.data import DataSet, TrialEntry
from exo_training.moments.prepare import gap_in_window
from exo_training.moments.scores import Recording, read_recording


def select_trials(data: DataSet, subjects: Sequence[str] = (), tasks: Sequence[str] = ()) -> list[TrialEntry]:
    """Of these subjects and tasks; of all, where none are named."""
    entries = data.trials_of(subjects or data.subjects)
    present = dict.fromkeys(entry.task for entry in entries)
    for task in tasks:
        if task not in present:
            raise InputError(f"{data.folder} has no trial of the task {task!r}; {suggest(task, present)}")
    return [entry for entry in entries if entry.task in (tasks or present)]


def read_unshifted(
    data: DataSet, entries: Sequence[TrialEntry], channels: Sequence[str], joints: Sequence[str], rate_hz: float
) -> list[Recording]:
    interface = ModelInterface(tuple(channels), tuple(joints), (0,) * len(joints), rate_hz, 1)
    return [read_recording(data, entry, interface) for entry in entries]


def delayed(labels: Floats, delay_steps: Sequence[int]) -> Floats:
    """[legs, time, joints], with each joint's moment from that many samples ago; negative is ahead."""
    rows, moved = labels.shape[1], np.full_like(labels, np.nan)
    for index, delay in enumerate(delay_steps):
        emitted = np.arange(max(delay, 0), min(rows + delay, rows))
        moved[:, emitted, index] = labels[:, emitted - delay, index]
    return moved


def relabel(recording: Recording, delay_steps: Sequence[int], window_steps: int) -> Recording:
    """An unshifted recording, labelled only where a whole window of inputs is known."""
    labels = delayed(recording.labels, delay_steps)
    labels[:, : window_steps - 1] = np.nan
    labels[gap_in_window(recording.inputs, window_steps)] = np.nan
    return recording._replace(labels=labels)
