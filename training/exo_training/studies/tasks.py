"""Which tasks to record first: forward selection by Molinaro 2024's equations 1 and 2."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from exo_runtime.errors import InputError
from exo_training.plotting import RED
from exo_training.studies import figures
from exo_training.studies.networks import cross_validate, fold_job, network_settings, per_subject
from exo_training.studies.study import Study, StudyResults

SATURATED = 0.95
SUFFICIENT = 0.05
_LEVEL_WALKING = ("normal_walk", "walk", "level_walk", "levelground", "level", "treadmill", "lg")


def generalisation_gain(before: "pd.Series[float]", after: "pd.Series[float]", candidate: str) -> float:
    """Equation 1: the mean fall in MAE over every task but the one that was added."""
    return float((before - after).drop(candidate, errors="ignore").mean())


def saturating_count(gains: Sequence[float]) -> int:
    """How many of the added tasks, in order, it takes to bring over 95 % of the whole gain."""
    so_far = np.cumsum(gains)
    return int(np.argmax(so_far > SATURATED * so_far[-1])) + 1 if so_far[-1] > 0 else 0


def run(study: Study) -> StudyResults:
    tasks = study.source.tasks
    if len(tasks) < 2:
        raise InputError(
            f"{study.source.folder} gives only the task {tasks[0]!r}, and this study chooses between tasks; "
            "a trial's task is its name up to the first number"
        )
    chosen = [study.choices.first_task or _level_walking(tasks)]
    (errors,) = _errors_by_task(study, [chosen])
    steps, tried = [{"task": chosen[0], "gain": np.nan, "mae": errors.mean()}], []
    while candidates := [task for task in tasks if task not in chosen]:
        after = dict(zip(candidates, _errors_by_task(study, [[*chosen, task] for task in candidates]), strict=True))
        gains = {task: generalisation_gain(errors, after[task], task) for task in candidates}
        tried += [{"step": len(chosen) + 1, "task": t, "gain": gains[t], "mae": after[t].mean()} for t in candidates]
        best = max(gains, key=gains.__getitem__)  # equation 2
        errors = after[best]
        chosen.append(best)
        steps.append({"task": best, "gain": gains[best], "mae": errors.mean()})
    table = pd.DataFrame(steps, index=pd.RangeIndex(1, len(steps) + 1, name="step")).reset_index()
    saturating = chosen[: 1 + saturating_count(table.gain.tolist()[1:])]
    sufficient = chosen[: 1 + int(np.argmax(table.mae <= (1 + SUFFICIENT) * errors.mean()))]
    sentences = [
        f"Order: {', '.join(chosen)}",
        f"The first {len(saturating)} tasks give over {SATURATED:.0%} of the improvement on other tasks.",
        f"The first {len(sufficient)} come within {SUFFICIENT:.0%} of the MAE with all tasks, "
        f"{errors.mean():.3f} Nm/kg.",
    ]
    decision = {"order": chosen, "saturating": saturating, "sufficient": sufficient}
    figure = _figure(table, len(saturating), len(sufficient))
    return StudyResults(table, figure, decision, sentences, {"candidates": pd.DataFrame(tried)})


def _level_walking(tasks: Sequence[str]) -> str:
    by_folded = {task.casefold().replace("-", "_"): task for task in tasks}
    for name in _LEVEL_WALKING:
        if name in by_folded:
            return by_folded[name]
    raise InputError(
        "this study starts from level walking, and no task's name shows that it is level walking; name the task to "
        f"start from with --first-task, one of {', '.join(tasks)}"
    )


def _errors_by_task(study: Study, sets: Sequence[Sequence[str]]) -> list["pd.Series[float]"]:
    jobs = [fold_job(network_settings(study), tasks=sorted(tasks)) for tasks in sets]
    return [
        pd.Series({task: per_subject(of_task, "mae").mean() for task, of_task in rows.groupby("task")})
        for rows in cross_validate(study, jobs, f"task {len(sets[0])} of {len(study.source.tasks)}")
    ]


def _figure(table: pd.DataFrame, saturating: int, sufficient: int) -> Figure:
    figure, (gain, error) = figures.panels(1, 2, 4)
    gain.bar(table.index, table.gain.fillna(0))
    gain.axvline(saturating - 0.5, color=RED, linestyle="--", label=f"{SATURATED:.0%} of the whole gain")
    figures.label(gain, "Gain on the other tasks", "task added", "fall in MAE, Nm/kg")
    error.plot(table.index, table.mae, "o-")
    figures.mark(error, sufficient - 1, table.mae[sufficient - 1], f"within {SUFFICIENT:.0%} of all tasks")
    error.set_ylim(0)
    figures.label(error, "Error on every task, for held-out subjects", "task added", "MAE, Nm/kg")
    for axes in (gain, error):
        figures.name_ticks(axes, table.task)
    return figure
