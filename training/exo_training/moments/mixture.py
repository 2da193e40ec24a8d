"""One or more data sets in memory for training: the samples that a label needs, and each set's fraction of crops."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from exo_runtime.command import progress
from exo_runtime.contracts import signals
from exo_runtime.contracts.model import ModelInterface
from exo_runtime.contracts.network import Floats
from exo_runtime.errors import InputError, suggest
from exo_training.data import DataSet, Trial, TrialEntry, read_data_set
from exo_training.data.trial import MissingColumnError
from exo_training.moments.crops import Crops
from exo_training.moments.prepare import gap_in_window
from exo_training.moments.scores import Recording, read_recording, usable_label
from exo_training.moments.settings import TrainingSettings

_VALIDATION_FRACTION = 0.1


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


def split_trials(data: DataSet, settings: TrainingSettings) -> tuple[list[TrialEntry], list[TrialEntry]]:
    """Whole subjects are held out. Only in fine-tuning for one wearer are they some of that wearer's trials."""
    data.trials_of([*settings.validation_subjects, *settings.excluded_subjects])  # refuses unknown names
    pool = [name for name in data.subjects if name not in settings.excluded_subjects]
    trials = data.trials_of(pool)
    if settings.fine_tune and len(pool) == 1 and len(trials) > 1:
        drawn = _draw(len(trials), settings.seed)
        return [trial for index, trial in enumerate(trials) if index not in drawn], [trials[index] for index in drawn]
    held_out = settings.validation_subjects or [pool[index] for index in _draw(len(pool), settings.seed)]
    if not (training := [trial for trial in trials if trial.subject not in held_out]):
        raise InputError(
            f"{data.folder} leaves no subject to train on; at least two are needed, since one is held out to validate "
            "(with --fine-tune, two trials of one subject will do)"
        )
    return training, data.trials_of(held_out)


def _draw(count: int, seed: int) -> list[int]:
    return sorted(
        np.random.default_rng(seed).permutation(count)[: max(1, round(_VALIDATION_FRACTION * count))].tolist()
    )


@dataclass(frozen=True)
class Part:
    data: DataSet
    share: float
    training: list[Recording]
    held_out: list[Recording]

    @property
    def label_count(self) -> int:
        return sum(int(np.isfinite(recording.labels).any(axis=2).sum()) for recording in self.training)


class Mixture:
    def __init__(self, folders: Sequence[Path], settings: TrainingSettings, interface: ModelInterface) -> None:
        weights = settings.weights or [1.0] * len(folders)
        if not folders or len(weights) != len(folders):
            raise InputError(f"there are {len(folders)} data sets and {len(weights)} weights; give one weight for each")
        if len({folder.resolve() for folder in folders}) < len(folders):
            raise InputError("a data set is named twice; name it once, and give it a larger weight")
        sets = _with_distinct_subjects([read_data_set(folder) for folder in folders])
        splits = [split_trials(sets[0], settings)] if len(sets) == 1 else _split_each(sets, settings)
        entries = {
            role: [e for split in splits for e in split[at]] for at, role in enumerate(("training", "validation"))
        }
        self.subjects = {f"{role}_subjects": sorted({entry.subject for entry in own}) for role, own in entries.items()}
        progress(f"reading {len(entries['training'])} trials to train on, and {len(entries['validation'])} to validate")
        self.parts = [
            Part(data, weight / sum(weights), *(read_recordings(data, own, interface) if own else [] for own in split))
            for data, weight, split in zip(sets, weights, splits, strict=True)
        ]
        self.training = [recording for part in self.parts for recording in part.training]
        self.held_out = [recording for part in self.parts for recording in part.held_out]

    def crops(self, window_steps: int) -> Crops:
        densities = np.repeat([p.share / p.label_count for p in self.parts], [len(p.training) for p in self.parts])
        return Crops(self.training, window_steps, (densities / densities.max()).tolist())

    def legs(self) -> Iterator[tuple[str, Floats]]:
        """Each training leg's subject and inputs. Those of a small set come often enough to make up a tenth."""
        counts = [part.label_count for part in self.parts]
        for part, count in zip(self.parts, counts, strict=True):
            for _ in range(max(1, round(sum(counts) / count / 10))):
                yield from ((each.entry.subject, leg) for each in part.training for leg in each.inputs)

    def origin(self) -> dict[str, Any]:
        sets = [{"data_set": part.data.name, "source": part.data.source, "share": part.share} for part in self.parts]
        source = self.parts[0].data.source if len(sets) == 1 else {"kind": "several", "data_sets": sets}
        return {"data_set": " + ".join(part.data.name for part in self.parts), "source": source}


def _with_distinct_subjects(sets: Sequence[DataSet]) -> list[DataSet]:
    """A name that two sets use becomes `N:name`, where N counts the sets from 1."""
    uses, renamed = Counter(name for data in sets for name in data.subjects), []
    for number, data in enumerate(sets, 1):
        names = {name: f"{number}:{name}" if uses[name] > 1 else name for name in data.subjects}
        subjects = {names[name]: subject for name, subject in data.subjects.items()}
        trials = tuple(replace(trial, subject=names[trial.subject]) for trial in data.trials)
        renamed.append(replace(data, subjects=subjects, trials=trials))
    return renamed


def _split_each(sets: Sequence[DataSet], settings: TrainingSettings) -> list[tuple[list[TrialEntry], list[TrialEntry]]]:
    """Unless they are named, each set gives its own subjects to validate. A set of one person gives none."""
    everyone, named = [name for data in sets for name in data.subjects], settings.validation_subjects
    for name in (*named, *settings.excluded_subjects):
        if name not in everyone:
            raise InputError(f"no data set has trials of subject {name!r}; {suggest(name, everyone)}")
    splits: list[tuple[list[TrialEntry], list[TrialEntry]]] = []
    for data in sets:
        excluded = [name for name in data.subjects if name in settings.excluded_subjects]
        pool = [name for name in data.subjects if name not in excluded]
        if not set(pool) - set(named):
            raise InputError(
                f"{data.folder} leaves no subject to train on; hold out fewer subjects, or leave this data set out"
            )
        if named or len(pool) == 1:
            splits.append(
                (data.trials_of(n for n in pool if n not in named), data.trials_of(n for n in pool if n in named))
            )
        else:
            splits.append(split_trials(data, replace(settings, excluded_subjects=excluded)))
    if not any(held_out for _, held_out in splits):
        raise InputError("no subject is left to validate on; add a data set of two or more subjects")
    return splits
