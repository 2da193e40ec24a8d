"""Which trials a run trains on, and which it is judged by."""

import numpy as np

from exo_runtime.errors import InputError
from exo_training.data import DataSet, TrialEntry
from exo_training.moments.settings import TrainingSettings

_VALIDATION_SHARE = 0.1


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
    return sorted(np.random.default_rng(seed).permutation(count)[: max(1, round(_VALIDATION_SHARE * count))].tolist())
