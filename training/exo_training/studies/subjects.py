"""Leave one subject out, against the best-case baseline (Molinaro 2024, Fig. 3)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from exo_runtime.errors import InputError
from exo_training.features.recordings import delayed
from exo_training.moments.scores import torch_estimates
from exo_training.moments.settings import TrainingSettings
from exo_training.plotting import GREY
from exo_training.studies import figures
from exo_training.studies.baseline import fit_baseline, legs_of
from exo_training.studies.jobs import Job
from exo_training.studies.networks import (
    Rows,
    cross_validate,
    network_settings,
    per_subject,
    prepared,
    score_rows,
    train_without,
)
from exo_training.studies.source import Source, recordings
from exo_training.studies.statistics import ALPHA, paired_p
from exo_training.studies.study import Study, StudyResults

_METRICS = {"r2": 1, "rmse": -1, "nmae": -1}  # with the sign of an improvement
_METHODS = ("network", "baseline")


def compare_with_baseline(
    source: Source, settings: Mapping[str, Any], held_out: Sequence[str], unstructured: Sequence[str]
) -> Rows:
    """Both are fitted to the other subjects, and scored on the same samples."""
    recipe, rows = TrainingSettings(**settings), []
    network = train_without(source, recipe, held_out)
    for task in source.tasks:
        of_task = [each for each in recordings(source) if each.entry.task == task]
        others = [leg for each in of_task if each.entry.subject not in held_out for leg in legs_of(source, each)]
        baseline = fit_baseline(others) if others and task not in unstructured else None
        for recording in (each for each in of_task if each.entry.subject in held_out):
            tested = prepared(source, recording, recipe, recipe.window_steps)
            estimates = {"network": torch_estimates(network, tested.inputs)}
            if baseline:
                unshifted = np.stack([baseline.estimate(leg) for leg in legs_of(source, recording)])
                estimates["baseline"] = delayed(unshifted, recipe.label_delay_steps(source.rate_hz))
                tested.labels[np.isnan(estimates["baseline"])] = np.nan
            kind = baseline.kind if baseline else "none"
            for method, values in estimates.items():
                rows += score_rows(tested, values, source.joints, method=method, baseline=kind)
    return rows


def run(study: Study) -> StudyResults:
    settings = {"settings": vars(network_settings(study)), "unstructured": sorted(study.choices.unstructured)}
    (rows,) = cross_validate(study, [Job(compare_with_baseline, settings)])
    groups = rows.groupby(["task", "joint"])
    comparisons = sum("baseline" in set(group.method) for _, group in groups)
    if not comparisons:
        raise InputError(
            "the baseline, a simple estimator that the network is compared with, is fitted to each task; it needs a "
            "task that at least two subjects did, and that --unstructured does not list"
        )
    table = pd.DataFrame(
        {"task": task, "joint": joint, **_compare(group, comparisons)} for (task, joint), group in groups
    )
    kinds = rows[rows.baseline != "none"].groupby(["baseline", "joint"])
    by_kind = pd.DataFrame({"joint": joint, **_compare(group, len(kinds))} for (_, joint), group in kinds)
    wins = {method: int((table.r2_better == method).sum()) for method in _METHODS}
    sentences = [
        f"In R2 the network is better in {wins['network']} of {comparisons} comparisons, and the baseline in "
        f"{wins['baseline']} (paired t-tests over {rows.subject.nunique()} subjects, Bonferroni, p < {ALPHA})."
    ] + [
        f"{row.baseline} tasks, {row.joint}: R2 {row.network_r2:.3f} against {row.baseline_r2:.3f} (p = {row.r2_p:.2g})"
        for row in by_kind.itertuples()
    ]
    decision = {"comparisons": comparisons, "network_better": wins["network"], "baseline_better": wins["baseline"]}
    scores = rows.groupby(["subject", "task", "joint", "method"])[[*_METRICS, "mae"]].mean().reset_index()
    return StudyResults(table, _figure(table, scores), decision, sentences, {"kinds": by_kind, "scores": scores})


def _compare(rows: pd.DataFrame, comparisons: int) -> dict[str, Any]:
    found: dict[str, Any] = {"baseline": rows.baseline.mode()[0], "subjects": rows.subject.nunique()}
    for metric, sign in _METRICS.items():
        network, baseline = (per_subject(rows[rows.method == method], metric) for method in _METHODS)
        for method, scores in zip(_METHODS, (network, baseline), strict=True):
            found |= {f"{method}_{metric}": scores.mean(), f"{method}_{metric}_sd": scores.std()}
        found[f"{metric}_p"] = p = paired_p(network, baseline, comparisons)
        ahead = "network" if sign * (network - baseline).mean() > 0 else "baseline"
        found[f"{metric}_better"] = ahead if p < ALPHA else "neither"
    return found


def _figure(table: pd.DataFrame, scores: pd.DataFrame) -> Figure:
    figure, axes = figures.panels(table.joint.nunique(), 2)
    for by_task, by_subject, (joint, rows) in zip(axes[::2], axes[1::2], table.groupby("joint"), strict=True):
        figures.bars(by_task, rows.task, {name: (rows[f"{name}_r2"], rows[f"{name}_r2_sd"]) for name in _METHODS})
        figures.star(by_task, np.flatnonzero(rows.r2_p < ALPHA))
        by_task.set(ylim=(0, 1.12), xlim=(-1, len(rows)))
        figures.label(by_task, f"{joint}, by task (* significant)", "", "R², mean and SD over subjects")
        pairs = scores[scores.joint == joint].pivot(index=["subject", "task"], columns="method", values="rmse")
        by_subject.plot(pairs.baseline, pairs.network, "o", markersize=4)
        by_subject.axline((0, 0), slope=1, color=GREY, linewidth=1, label="equal")
        by_subject.set(xlim=(0, None), ylim=(0, None))
        figures.label(by_subject, f"{joint}, each subject and task", "baseline RMSE, Nm/kg", "network RMSE, Nm/kg")
    return figure
