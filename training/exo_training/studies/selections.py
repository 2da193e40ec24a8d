"""Forward selections side by side, by Camargo 2022's protocol: each subject's own models, and folds by trial."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from exo_runtime.contracts.network import Floats
from exo_training.features.channels import sensor_type
from exo_training.features.learners import LEARNERS
from exo_training.features.selection import Selection
from exo_training.features.table import Windows, every_feature
from exo_training.studies.jobs import Job
from exo_training.studies.source import Source, recordings
from exo_training.studies.study import Study

CASE = ["learner", "task", "joint", "anticipation_ms"]  # what one selection is for
EVERY_TASK = "(all)"


@functools.lru_cache(maxsize=1)
def _table(source: Source, folds: int, windows: int | None, seed: int) -> tuple[Windows, Floats]:
    drawn = Windows(recordings(source), source.rate_hz, folds, windows, seed)
    return drawn, drawn.features(every_feature(len(source.channels)))


@functools.lru_cache(maxsize=16)  # a step starts from the estimates of the one before, if that ran here
def _selection(
    source: Source,
    table: tuple[int, int | None, int],
    learner: str,
    task: str,
    joint: str,
    anticipation_ms: int,
    rounds: int,
) -> Selection:
    windows, values = _table(source, *table)
    labels = windows.labels(source.joints.index(joint), round(-anticipation_ms * source.rate_hz / 1000))
    if task != EVERY_TASK:
        labels[windows.tasks != task] = np.nan
    return Selection(windows, values, labels, learner, rounds, seed=table[-1])


def next_feature(
    source: Source, table: dict[str, Any], case: dict[str, Any], chosen: Sequence[int], candidates: int | None
) -> dict[str, Any]:
    drawn = (table["folds"], table["windows"], table["seed"])
    return _selection(source, drawn, **case).next_step(chosen, candidates)._asdict()


def select(study: Study) -> pd.DataFrame:
    """A row for each case, number of features and subject: the feature that was added, and the MAE with it."""
    size, source, channels = study.size, study.feature_source, study.feature_source.channels
    table = {"folds": size.trial_folds, "windows": size.windows, "seed": study.choices.seed}
    tasks, shifts_ms = source.tasks if size.per_task else [EVERY_TASK], sorted(set(size.feature_anticipations_ms))
    cases = [
        dict(zip(CASE, each, strict=True)) for each in itertools.product(LEARNERS, tasks, source.joints, shifts_ms)
    ]
    common, wanted = {"table": table, "candidates": size.candidates or None}, every_feature(len(channels))
    chosen: list[list[int]] = [[] for _ in cases]
    rows, most = [], min(size.max_features, len(wanted))
    for count in range(1, most + 1):
        jobs = [
            Job(next_feature, {**common, "case": {**case, "rounds": size.rounds}, "chosen": list(columns)})
            for case, columns in zip(cases, chosen, strict=True)
        ]
        for case, columns, step in zip(
            cases, chosen, study.runner.run(source, jobs, f"feature {count} of {most}"), strict=True
        ):
            columns.append(step["column"])
            index, name = wanted[step["column"]]
            added = {
                "features": count,
                "channel": channels[index],
                "feature": name,
                "type": sensor_type(channels[index]),
            }
            rows += [{**case, **added, "subject": who, "mae": mae} for who, mae in step["mae_by_subject"].items()]
    return pd.DataFrame(rows)


def curves(rows: pd.DataFrame) -> pd.DataFrame:
    """The same, averaged over the subjects."""
    steps = rows.groupby([*CASE, "features", "channel", "feature", "type"]).mae
    return steps.agg(mae="mean", mae_sd="std").reset_index()
