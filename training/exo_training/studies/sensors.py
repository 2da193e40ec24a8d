"""What each sensor is worth: train without it, or zero it afterwards (Molinaro 2024, Extended Data Fig. 1)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from exo_runtime.contracts import signals
from exo_runtime.errors import InputError
from exo_training.moments.settings import TrainingSettings
from exo_training.studies import figures
from exo_training.studies.networks import cross_validate, fold_job, network_settings, per_subject, summary
from exo_training.studies.statistics import ALPHA, paired_p, repeated_anova_p
from exo_training.studies.study import Study, StudyResults

ALL = "all"
_ABLATION, _DROPOUT, _HARDENED = "ablation", "dropout", "dropout, trained for it"


def ablations(sensors: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The paper's five sets, as far as these sensors make them differ."""
    sets = {
        "no insole": [name for name in sensors if name != "insole"],
        "no insole or foot IMU": [name for name in sensors if name not in ("insole", "foot_imu")],
        "IMUs only": [name for name in sensors if name.endswith("_imu") and name != "foot_imu"],
        "encoders only": [name for name in sensors if name.endswith("_encoder")],
        "insole only": [name for name in sensors if name == "insole"],
    }
    names = {tuple(kept): name for name, kept in sets.items() if 0 < len(kept) < len(sensors)}
    return {name: kept for kept, name in names.items()}


def run(study: Study) -> StudyResults:
    sensor_of = {name: signals.channel(name).sensor for name in study.inputs}
    sensors = list(dict.fromkeys(sensor_of.values()))
    if len(sensors) < 2:
        raise InputError(
            f"the inputs are all from {sensors[0]}; this study compares sensors, so name at least two sensors with "
            "--inputs"
        )
    subsets = {name: [c for c in sensor_of if sensor_of[c] in kept] for name, kept in ablations(sensors).items()}
    jobs = [
        *(
            fold_job(network_settings(study, sensor_dropout=s), losses=True)
            for s in (0.0, TrainingSettings.sensor_dropout)
        ),
        *(fold_job(network_settings(study, inputs=inputs)) for inputs in subsets.values()),
    ]
    plain, hardened, *ablated = cross_validate(study, jobs)
    experiments = {
        _ABLATION: {ALL: plain[plain.lost.isna()], **dict(zip(subsets, ablated, strict=True))},
        _DROPOUT: _by_loss(plain),
        _HARDENED: _by_loss(hardened),
    }
    table = pd.DataFrame(
        {"experiment": name, "joint": joint, **row}
        for name, conditions in experiments.items()
        for joint in study.source.joints
        for row in _against_all({key: rows[rows.joint == joint] for key, rows in conditions.items()})
    )
    decision: dict[str, Any] = {}
    sentences = []
    for (name, joint), rows in table.groupby(["experiment", "joint"], sort=False):
        worst, worse = rows.iloc[int(rows.r2.fillna(np.inf).argmin())], rows.condition[rows.worse].tolist()
        decision.setdefault(str(name), {})[joint] = {"worse": worse, "worst": worst.condition, "worst_r2": worst.r2}
        sentences.append(
            f"{name}, {joint}: R2 {rows.r2.iloc[0]:.3f} with all sensors, at worst {worst.r2:.3f} ({worst.condition}); "
            f"{len(worse)} of {len(rows) - 1} significantly worse"
        )
    return StudyResults(table, _figure(table), decision, sentences)


def _by_loss(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {
        ALL: rows[rows.lost.isna()],
        **{f"{name} lost": lacking for name, lacking in rows.groupby("lost", sort=False)},
    }


def _against_all(conditions: Mapping[str, pd.DataFrame]) -> list[dict[str, Any]]:
    """A main effect first; then each condition against all sensors, with Bonferroni's correction."""
    r2 = {name: per_subject(rows, "r2") for name, rows in conditions.items()}
    anova_p, found = repeated_anova_p(list(r2.values())), []
    for name, rows in conditions.items():
        scores = {key: value for key, value in summary(rows).items() if key.startswith(("r2", "rmse"))}
        change = r2[name].mean() - r2[ALL].mean()
        p = np.nan if name == ALL else paired_p(r2[name], r2[ALL], len(r2) - 1)
        worse = bool(anova_p < ALPHA and p < ALPHA and change < 0)
        found.append({"condition": name, **scores, "r2_change": change, "anova_p": anova_p, "p": p, "worse": worse})
    return found


def _figure(table: pd.DataFrame) -> Figure:
    figure, axes = figures.panels(table.joint.nunique(), 2, 3.8)
    for left, right, (joint, rows) in zip(axes[::2], axes[1::2], table.groupby("joint"), strict=True):
        for each, title, names in (
            (left, "trained without", [_ABLATION]),
            (right, "zeroed after training", [_DROPOUT, _HARDENED]),
        ):
            parts = {name: rows[rows.experiment == name] for name in names}
            figures.bars(each, parts[names[0]].condition, {name: (p.r2, p.r2_sd) for name, p in parts.items()})
            for index, part in enumerate(parts.values()):
                figures.star(each, np.flatnonzero(part.worse) + 0.4 * index - 0.2 * (len(parts) - 1))
            each.set_ylim(0, 1.12)
            figures.label(each, f"{joint}: {title} (* worse than all)", "", "R², mean and SD over subjects")
    return figure
