"""The section of a run's report that shows the gait phase, and the mode that a network chose."""

import itertools

import numpy as np

from exo_rig.reports.page import PageSection
from exo_runtime.contracts.signals import SIDES
from exo_runtime.readers.log import Log
from exo_training.plotting import COLOURS, draw, label, panels

_MOST_ROWS = 60


def gait_sections(log: Log) -> list[PageSection]:
    """None for a run that had no gait phase."""
    sides = [side for side in SIDES if f"{side}_gait_phase" in log.signals]
    if not sides:
        return []
    modes = log.header["gait_model"]["modes"] if "gait_mode" in log.signals else []
    figure, axes = panels(len(sides) + bool(modes), columns=1, height_in=1.7)
    for side, each in zip(sides, axes, strict=False):
        each.set_prop_cycle(color=COLOURS[1:])
        draw(each, log["time_s"], {"phase": log[f"{side}_gait_phase"], "share": log[f"{side}_gait_share"]})
        label(each, f"{side} leg", "time, s", "")
    text = "The phase runs from 0 at heel strike to 1. A leg's torque scale rises over the first strides."
    table = []
    if modes:
        stepping = np.any([log[f"{side}_gait_share"] > 0 for side in sides], axis=0)
        chosen = np.where(stepping, np.nan_to_num(log["gait_mode"]), -1).astype(int)
        axes[-1].set_prop_cycle(color=COLOURS[1:])
        draw(axes[-1], log["time_s"], {"mode": np.where(stepping, chosen, np.nan)})
        axes[-1].set_yticks(range(len(modes)), modes)
        label(axes[-1], "The network's choice of mode", "time, s", "")
        table = _periods(log, np.array([*modes, "no steps"])[chosen])
        text += " The table gives the network's choice of mode, which a `mode` command overrides."
    for each in axes:
        each.set_xlim(0, max(log["time_s"][-1], 1))
    return [PageSection("Gait phase and mode" if modes else "Gait phase", text, table, [figure])]


def _periods(log: Log, modes: np.ndarray) -> list[tuple[str, ...]]:
    time_s, sent_nm = log["time_s"], np.array([log[f"{joint}_sent_nm"] for joint in log.joints])
    edges = [0, *(np.flatnonzero(modes[1:] != modes[:-1]) + 1), len(modes)]
    rows: list[tuple[str, ...]] = [("From, s", "To, s", "Mode", "Least sent, Nm", "Most sent, Nm")]
    for start, end in itertools.islice(itertools.pairwise(edges), _MOST_ROWS):
        own_nm = sent_nm[:, start:end]
        figures = [f"{value:.1f}" for value in (time_s[start], time_s[end - 1], own_nm.min(), own_nm.max())]
        rows.append((*figures[:2], str(modes[start]), *figures[2:]))
    return rows
