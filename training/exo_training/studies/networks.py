"""Cross-validation of the TCN over subjects. A held-out subject has no part in training, not even in stopping it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from exo_runtime.contracts.network import Floats, Network
from exo_runtime.errors import InputError
from exo_training.features.recordings import relabel
from exo_training.moments.augment import LOST_INPUT, possible_losses
from exo_training.moments.crops import Crops
from exo_training.moments.scores import METRICS, Recording, leg_metrics, torch_estimates
from exo_training.moments.settings import TrainingSettings
from exo_training.moments.train import MomentObjective, default_steps
from exo_training.networks.fit import Fit
from exo_training.networks.tcn import initial_network
from exo_training.studies.jobs import Job
from exo_training.studies.source import Source, recordings
from exo_training.studies.study import Study

Rows = list[dict[str, Any]]  # one for each trial, leg and joint
_SIZED = ("steps", "batch", "channels", "blocks", "kernel", "dropout", "learning_rate", "optimiser")


def network_settings(study: Study, **changes: Any) -> TrainingSettings:
    """As in the papers, there is no sensor dropout unless it is asked for."""
    sized = {name: getattr(study.size, name) for name in _SIZED}
    fixed = {"inputs": study.inputs, "outputs": study.source.joints, "seed": study.choices.seed}
    return TrainingSettings(**{**sized, **fixed, "precision": "float32", "sensor_dropout": 0.0, **changes})


def subject_folds(study: Study) -> list[list[str]]:
    subjects = study.source.subjects
    if len(subjects) < 2:
        raise InputError(
            "this study tests on subjects that it did not train on, so it needs two or more, and "
            f"{study.source.folder} gives only one"
        )
    shuffled = np.random.default_rng(study.choices.seed).permutation(subjects).tolist()
    count = min(study.size.folds or len(subjects), len(subjects))
    return [sorted(shuffled[start::count]) for start in range(count)]


def cross_validate(study: Study, variants: Sequence[Job], stage: str = "") -> list[pd.DataFrame]:
    """For each variant, the rows of every fold. Its function is also given `held_out`."""
    folds = subject_folds(study)
    jobs = [Job(job.function, {**job.settings, "held_out": fold}) for job in variants for fold in folds]
    results = iter(study.runner.run(study.source, jobs, stage))
    return [as_table(row for _ in folds for row in next(results)) for _ in variants]


def as_table(rows: Iterable[dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    if table.empty:
        raise InputError(
            "no held-out trial can be scored, since none has a known joint moment after as many samples as the "
            "network needs for its history; use longer trials, or a network with fewer blocks, which needs less "
            "history"
        )
    return table.astype(dict.fromkeys(METRICS, float))


def per_subject(rows: pd.DataFrame, metric: str) -> "pd.Series[float]":
    """Averaged over a subject's trials and legs, and then over the joints."""
    return rows.groupby(["subject", "joint"])[metric].mean().groupby("subject").mean()


def summary(rows: pd.DataFrame, metrics: Sequence[str] = ("rmse", "r2")) -> dict[str, float]:
    """Mean and standard deviation over subjects, and the mean of each joint by itself."""
    found: dict[str, float] = {}
    for metric in metrics:
        scores = per_subject(rows, metric)
        found |= {metric: scores.mean(), f"{metric}_sd": scores.std()}
    for joint, of_joint in rows.groupby("joint", sort=False):
        found |= {f"{joint}_{metric}": per_subject(of_joint, metric).mean() for metric in metrics}
    return found


def fold_job(settings: TrainingSettings, **options: Any) -> Job:
    return Job(score_fold, {"settings": vars(settings), **options})


def score_fold(
    source: Source,
    settings: Mapping[str, Any],
    held_out: Sequence[str],
    tasks: Sequence[str] | None = None,
    scored_window_steps: int = 1,
    losses: bool = False,
) -> Rows:
    """Train on the other subjects' `tasks`, and score every task: intact and, with `losses`, with each sensor lost.

    Networks of different histories are compared on the same samples: those that follow `scored_window_steps`.
    """
    recipe = TrainingSettings(**settings)
    network = train_without(source, recipe, held_out, tasks)
    taken = [(None, np.array(False)), *(possible_losses(recipe.input_channels).items() if losses else ())]
    rows: Rows = []
    for recording in recordings(source):
        if recording.entry.subject in held_out:
            tested = prepared(source, recording, recipe, max(scored_window_steps, recipe.window_steps))
            for lost, inputs in taken:
                estimates = torch_estimates(network, np.where(inputs, LOST_INPUT, tested.inputs))
                rows += score_rows(tested, estimates, source.joints, lost=lost)
    return rows


def train_without(
    source: Source, settings: TrainingSettings, held_out: Sequence[str], tasks: Sequence[str] | None = None
) -> Network:
    training = [
        prepared(source, recording, settings, settings.window_steps)
        for recording in recordings(source)
        if recording.entry.subject not in held_out and recording.entry.task in (tasks or source.tasks)
    ]
    if not any(np.isfinite(recording.labels).any() for recording in training):
        raise InputError(
            f"with the test subjects {', '.join(held_out)} set aside, {source.folder} has no label (known joint "
            f"moment) of {', '.join(tasks or source.tasks)} that follows {settings.window_steps} samples of inputs; "
            "leave that task out, or use a network with fewer blocks, which needs less history"
        )
    crops = Crops(training, settings.window_steps)
    steps = settings.steps or default_steps(crops.label_count)
    fit = Fit(initial_network(settings, crops.center, crops.scale), MomentObjective(crops, settings), settings, steps)
    for _ in range(steps):
        fit.advance()
    return fit.candidate()


def prepared(source: Source, recording: Recording, settings: TrainingSettings, window_steps: int) -> Recording:
    labelled = relabel(recording, settings.label_delay_steps(source.rate_hz), window_steps)
    columns = [source.channels.index(name) for name in settings.input_channels]
    leading = columns == list(range(len(columns)))  # then a view will do, and the samples are not copied
    return labelled._replace(inputs=labelled.inputs[..., : len(columns)] if leading else labelled.inputs[..., columns])


def score_rows(recording: Recording, estimates: Floats, joints: Sequence[str], **tags: Any) -> Rows:
    place = {"subject": recording.entry.subject, "task": recording.entry.task, **tags}
    return [
        {**place, "joint": joint, **dict.fromkeys(METRICS), **leg_metrics(estimate[known], truth[known])}
        for leg_estimates, leg_labels in zip(estimates, recording.labels, strict=True)
        for joint, estimate, truth in zip(joints, leg_estimates.T, leg_labels.T, strict=True)
        if (known := np.isfinite(truth)).any()
    ]
