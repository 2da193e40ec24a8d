"""From a data set folder to feature models: select each joint's features, then fit them on all the windows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from exo_runtime.command import progress
from exo_runtime.contracts.model import MANIFEST, ModelInterface
from exo_runtime.contracts.storage import check_replaceable
from exo_runtime.errors import InputError, suggest
from exo_training.data import DataSet, TrialEntry, read_data_set
from exo_training.features.channels import feature_channels, feature_rate_hz, labelled_joints
from exo_training.features.learners import LEARNERS
from exo_training.features.model import FeatureModel, JointModel, save_feature_model
from exo_training.features.recordings import read_unshifted, select_trials
from exo_training.features.selection import Selection, converged_count
from exo_training.features.table import Windows, every_feature
from exo_training.features.windows import window_steps
from exo_training.moments.scores import METRICS, Recording, leg_metrics

MAX_FEATURES = 32
MAX_ANTICIPATION_MS = 250
_SELECTION_WINDOWS = 6000  # in all, unless a number for each subject is given
_SELECTION_ROUNDS = 30
_FITTED_WINDOWS = 100_000
_PATIENCE, _PROGRESS = 4, 0.01  # selection ends when this many features together bring less than this fraction


@dataclass(frozen=True)
class FeatureSettings:
    """Anything left empty is found from the data."""

    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    subjects: Sequence[str] = ()
    excluded_subjects: Sequence[str] = ()
    tasks: Sequence[str] = ()
    learner: str = "xgboost"
    anticipation_ms: float = 0.0  # negative is a delay
    rate_hz: float | None = None
    per_subject: bool = False
    max_features: int = MAX_FEATURES
    candidates: int = 3  # 0 tries every feature at every step
    windows: int | None = None  # per subject, for the selection
    folds: int = 5
    rounds: int = 200  # of the final fit
    seed: int = 0

    def __post_init__(self) -> None:
        if self.learner not in LEARNERS:
            raise InputError(f"there is no learner {self.learner!r}; {suggest(self.learner, LEARNERS)}")
        if not (1 <= self.max_features <= MAX_FEATURES and abs(self.anticipation_ms) <= MAX_ANTICIPATION_MS):
            raise InputError(
                f"the number of features must be 1 to {MAX_FEATURES}, and the anticipation (how far ahead the model "
                f"predicts) at most {MAX_ANTICIPATION_MS} ms either way"
            )


@dataclass(frozen=True)
class _Chosen:
    features: list[tuple[int, str]]
    curve: list[float]  # MAE after each step
    scores: Mapping[str, Mapping[str, float]]  # by subject


def train_features(data: Path, out: Path, settings: FeatureSettings | None = None) -> dict[Path, FeatureModel]:
    """Write a model to `out`; or, with `per_subject`, one to `out/<subject>` for each. Returns them by folder."""
    settings, data_set = settings or FeatureSettings(), read_data_set(data)
    entries = _entries(data_set, settings)
    subjects = list(dict.fromkeys(entry.subject for entry in entries))
    if settings.per_subject and (out / MANIFEST).exists():
        raise InputError(
            f"{out} already holds a single model, and --per-subject writes a folder with one model for each subject; "
            "choose another --out"
        )
    wearers = {out / name: [name] for name in subjects} if settings.per_subject else {out: subjects}
    for folder in wearers:
        check_replaceable(folder, MANIFEST)
    first = entries[0].read()
    channels = feature_channels(first, settings.inputs)
    rate_hz = settings.rate_hz or feature_rate_hz(first, channels)
    joints = labelled_joints(first, settings.outputs, ("hip", "knee", "ankle"))
    delays = (round(-settings.anticipation_ms * rate_hz / 1000),) * len(joints)
    offered = ModelInterface(channels, joints, delays, rate_hz, window_steps(rate_hz))
    progress(f"reading {len(entries)} trials, {len(channels)} channels")
    recordings = read_unshifted(data_set, entries, channels, joints, rate_hz)
    by_trial = settings.per_subject or len(subjects) == 1
    with threadpool_limits(1):  # the matrices are too small for threads to help
        chosen = _select(recordings, offered, settings, len(subjects), by_trial)
        models = {}
        for folder, names in wearers.items():
            fitted = _fit([each for each in recordings if each.entry.subject in names], offered, chosen, settings)
            origin = {
                "data_set": data_set.name,
                "source": data_set.source,
                "training_subjects": names,
                "settings": vars(settings),
                "folds_by": "trial" if by_trial else "subject",
                "selection_mae_nm_kg": {joint: each.curve for joint, each in chosen.items()},
            }
            scores = {joint: _mean_scores(each, names) for joint, each in chosen.items()}
            models[folder] = FeatureModel(_narrowed(offered, fitted), fitted, origin, scores)
    for folder, model in models.items():
        save_feature_model(model, folder)
    return models


def _entries(data: DataSet, settings: FeatureSettings) -> list[TrialEntry]:
    excluded = data.trials_of(settings.excluded_subjects)
    entries = [entry for entry in select_trials(data, settings.subjects, settings.tasks) if entry not in excluded]
    if not entries:
        raise InputError(f"{data.folder} has no subject left to train on; exclude fewer subjects")
    return entries


def _select(
    recordings: Sequence[Recording], offered: ModelInterface, settings: FeatureSettings, subjects: int, by_trial: bool
) -> dict[str, _Chosen]:
    per_subject = settings.windows or max(_SELECTION_WINDOWS // subjects, 1000 if by_trial else 100)
    windows = Windows(recordings, offered.rate_hz, settings.folds if by_trial else 1, per_subject, settings.seed)
    wanted, chosen = every_feature(len(offered.inputs)), {}
    values, rounds = windows.features(wanted), min(settings.rounds, _SELECTION_ROUNDS)
    for index, joint in enumerate(offered.outputs):
        labels = windows.labels(index, offered.label_delay_steps[index])
        if np.isnan(labels).all():
            raise InputError(f"no trial has a usable {joint} moment; list only the other joints with --outputs")
        selection = Selection(
            windows, values, labels, settings.learner, rounds, settings.seed, 0 if by_trial else settings.folds
        )
        columns: list[int] = []
        curve: list[float] = []
        while len(columns) < min(settings.max_features, len(wanted)) and not _levelled(curve):
            step = selection.next_step(columns, settings.candidates or None)
            columns, curve = [*columns, step.column], [*curve, step.mae]
            source, name = wanted[step.column]
            progress(f"{joint} {len(columns)}: {name} of {offered.inputs[source]}, MAE {step.mae:.3f} Nm/kg")
        columns = columns[: converged_count(curve)]
        estimates, people = selection.estimates(columns), selection.subjects
        scores = {
            name: leg_metrics(estimates[people == name], selection.labels[people == name]) for name in np.unique(people)
        }
        chosen[joint] = _Chosen([wanted[column] for column in columns], curve, scores)
    return chosen


def _levelled(curve: Sequence[float]) -> bool:
    return len(curve) > _PATIENCE and min(curve[-_PATIENCE:]) > (1 - _PROGRESS) * min(curve[:-_PATIENCE])


def _fit(
    recordings: Sequence[Recording], offered: ModelInterface, chosen: Mapping[str, _Chosen], settings: FeatureSettings
) -> dict[str, JointModel]:
    subjects, fitted = {each.entry.subject for each in recordings}, {}
    windows = Windows(recordings, offered.rate_hz, 1, _FITTED_WINDOWS // len(subjects), settings.seed)
    for index, (joint, each) in enumerate(chosen.items()):
        labels = windows.labels(index, offered.label_delay_steps[index])
        if not (known := np.isfinite(labels)).any():
            raise InputError(f"{min(subjects)} has no usable {joint} moment; leave out that subject or that joint")
        values = windows.features(each.features)[known]
        learner = LEARNERS[settings.learner].fit(values, labels[known], settings.rounds, settings.seed)
        fitted[joint] = JointModel(tuple((offered.inputs[source], name) for source, name in each.features), learner)
    return fitted


def _narrowed(offered: ModelInterface, fitted: Mapping[str, JointModel]) -> ModelInterface:
    """A device needs only the channels that were selected."""
    used = {channel for joint in fitted.values() for channel, _ in joint.features}
    return ModelInterface(**{**vars(offered), "inputs": tuple(name for name in offered.inputs if name in used)})


def _mean_scores(chosen: _Chosen, subjects: Sequence[str]) -> dict[str, float]:
    rows = [chosen.scores[name] for name in subjects if name in chosen.scores]
    return {metric: float(np.mean([row[metric] for row in rows if metric in row] or np.nan)) for metric in METRICS}
