"""Whether the network estimates the moments of someone it never saw, offline and live."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exo_rig.demo.delivery import full_torque_rows
from exo_rig.reports.page import PageSection
from exo_runtime.contracts import signals
from exo_runtime.contracts.model import Model
from exo_runtime.readers.log import Log
from exo_training.plotting import draw, label, panels

LEAST_R2 = 0.7
_SHOWN_S = 3.0


def scores_section(model: Model, scored: Mapping[str, Any], subject: str) -> PageSection:
    groups = {"all tasks": scored["scores"], **scored["by_task"]}
    table = [("Task", *(f"{joint} {what}" for joint in model.interface.outputs for what in ("RMSE, Nm/kg", "R²")))]
    for task, scores in groups.items():
        cells = (
            f"{scores[joint][key]:.3f}" if joint in scores else ""
            for joint in scored["scores"]
            for key in ("rmse", "r2")
        )
        table.append((task, *cells))
    # A task with almost no moment, such as standing, has an R² that says nothing.
    typical_r2 = [
        np.nanmedian([scores[joint]["r2"] for scores in scored["by_task"].values() if joint in scores])
        for joint in scored["scores"]
    ]
    text = (
        f"Trained for {model.origin['steps_taken']} steps on {len(model.origin['training_subjects'])} subjects, and "
        f"scored on {subject}, who was kept out of training and validation. The median R² over tasks must reach "
        f"{LEAST_R2}; it says little for a task with almost no moment, such as standing."
    )
    return PageSection("The network, on a new subject", text, table, passed=bool(np.min(typical_r2) >= LEAST_R2))


def live_section(
    log: Log, trace: Mapping[str, NDArray[np.float64]], model: Model
) -> tuple[PageSection, dict[str, Any]]:
    interface, rows = model.interface, full_torque_rows(log)
    time_s, scores = log["time_s"][rows], {}
    shown = time_s <= time_s[0] + _SHOWN_S
    figure, axes = panels(len(log.joints))
    for joint, each in zip(log.joints, axes, strict=True):
        side, kind = joint.split("_")
        name = signals.MOMENTS[kind].signal(side)
        moment_s = time_s - interface.label_delay_steps[interface.outputs.index(kind)] / interface.rate_hz
        truth = np.interp(log.header["started_monotonic_s"] + moment_s, trace["time_s"], trace[name])
        estimate = log[name][rows]
        draw(each, moment_s[shown], {"truth": truth[shown], "estimate": estimate[shown]})
        label(each, joint, "time, s", "Nm/kg")
        if (known := np.isfinite(truth)).sum() > 1:
            mean_square = float(np.mean((estimate - truth)[known] ** 2))
            scores[joint] = {"rmse": mean_square**0.5, "r2": 1 - mean_square / float(np.var(truth[known]))}
    table = [("Joint", "RMSE, Nm/kg", "R²"), *((j, f"{s['rmse']:.3f}", f"{s['r2']:.3f}") for j, s in scores.items())]
    text = (
        "The same subject on the virtual exoskeleton: through the wire formats, with IMUs and insoles at 100 Hz and "
        f"the generated C network. R² must reach {LEAST_R2}."
    )
    passed = bool(scores) and all(score["r2"] >= LEAST_R2 for score in scores.values())
    return PageSection("Estimate against truth, live", text, table, [figure], passed), scores
