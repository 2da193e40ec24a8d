"""The sections that describe a logged run."""

import itertools
import time

import numpy as np

from exo_rig.reports.page import PageSection
from exo_runtime.contracts.signals import SIDES
from exo_runtime.readers.log import Log
from exo_runtime.safety.guard import State
from exo_training.plotting import COLOURS, draw, label, panels

_CLOSE_UP_S = 4.0
_MOST_OOD_SCORE = 3.0  # that is drawn
_UNSAID = ("event", "tick", "time_s", "seen_s", "request", "refused", "from", "by")
_MOST_ROWS = 60


def run_sections(log: Log) -> list[PageSection]:
    sections = [overview_section(log), torque_section(log), _signals(log, "Joint angles", "_angle_rad", "rad")]
    if estimates := [name for name in log.signals if name.endswith("_moment_nm_kg")]:
        sections.append(_signals(log, "Estimated moments", "_moment_nm_kg", "Nm/kg", estimates))
    sections += gait_sections(log)
    if any(name.endswith("_trust_share") for name in log.signals):
        sections.append(plausibility_section(log))
    return [*sections, _temperatures(log), timing_section(log)]


def overview_section(log: Log) -> PageSection:
    header = log.header
    started = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(header["started_unix_s"]))
    facts = [
        f"{header['device']['name']} ran for {log['time_s'][-1]:.1f} s at {log.rate_hz:g} Hz"
        + " on the virtual exoskeleton" * bool(header.get("virtual")),
        "on the virtual clock" if header.get("clock") == "virtual" else f"from {started}",
        f"with bundle {header['bundle_sha256'][:12]}"
        + (f" and a wearer of {header['mass_kg']:.1f} kg" if header["mass_kg"] else ""),
    ]
    text = ", ".join(facts) + "." + " The log stops before the end of the run." * (not log.ended)
    rows = [(f"{event['time_s']:.2f}", event["event"], _wording(event)) for event in log.events]
    return PageSection("The run", text, [("Time, s", "Event", ""), *rows[:200]], passed=log.ended and not log.faults)


def _plain(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(
            f"{name} = {f'{each:.4g}' if isinstance(each, float) else each}" for name, each in value.items()
        )
    return str(value)


def _wording(event: dict[str, object]) -> str:
    words = ", ".join(_plain(value) for key, value in event.items() if key not in _UNSAID)
    giver = event.get("from", event.get("by"))
    return f"{words} by {giver}".strip() if giver else words


def torque_section(log: Log) -> PageSection:
    time_s = log["time_s"]
    figure, axes = panels(2 * len(log.joints))
    rows = []
    for name, whole, close in zip(log.joints, axes[::2], axes[1::2], strict=True):
        sent_nm = log[f"{name}_sent_nm"]
        series = {"wanted": log[f"{name}_wanted_nm"], "sent": sent_nm}
        if f"{name}_torque_nm" in log.signals:
            series["measured"] = log[f"{name}_torque_nm"]
        near_peak = np.abs(time_s - time_s[np.abs(sent_nm).argmax()]) <= _CLOSE_UP_S / 2
        draw(whole, time_s, series)
        draw(close, time_s[near_peak], {kind: values[near_peak] for kind, values in series.items()})
        label(whole, name, "time, s", "Nm")
        label(close, "around its peak", "time, s", "Nm")
        limit_nm = log.header["device"]["joints"][name]["limit_nm"]
        figures_nm = (np.sqrt(np.mean(sent_nm**2)), np.abs(sent_nm).max(), limit_nm)
        rows.append((name, *(f"{value:.2f}" for value in figures_nm)))
    text = "Wanted is the controller's torque times its leg's scale; sent is what the safety guard let through."
    for name in log.joints:
        if (delay := f"{name.partition('_')[0]}_contact_delay_s") in log.signals and name.endswith("_ankle"):
            seen = f"Against {name}'s motion, its foot's sensor was last {log[delay][-1] * 1e3:.0f} ms late"
            text += f" {seen}, give or take 25 ms." if log[f"{name}_sent_nm"].any() else ""
    return PageSection("Torque", text, [("Joint", "RMS sent, Nm", "Peak sent, Nm", "Limit, Nm"), *rows], [figure])


def plausibility_section(log: Log) -> PageSection:
    sides = [name.removesuffix("_trust_share") for name in log.signals if name.endswith("_trust_share")]
    figure, axes = panels(len(sides), height_in=1.9)
    on, rows = log["guard_state"] == State.ON, []
    for side, each in zip(sides, axes, strict=True):
        series = {"torque scale": log[f"{side}_trust_share"]}
        if f"{side}_unfamiliarity" in log.signals:
            series["out-of-distribution score"] = np.minimum(log[f"{side}_unfamiliarity"], _MOST_OOD_SCORE)
        each.set_prop_cycle(color=COLOURS[1:])
        draw(each, log["time_s"], series)
        label(each, f"{side} leg", "time, s", "")
        rows.append((side, f"{series['torque scale'][on].mean():.0%}" if on.any() else "never armed"))
    text = (
        "A leg's torque scale falls to 0 while a plausibility check withholds its torque; the events above say why. "
        "The out-of-distribution score is over 1 in movement unlike the model's training data."
    )
    return PageSection("Plausibility checks", text, [("Leg", "Mean scale while armed"), *rows], [figure])


def _signals(log: Log, title: str, ending: str, unit: str, names: list[str] | None = None) -> PageSection:
    names = names or [joint + ending for joint in log.joints]
    figure, axes = panels(len(names), height_in=1.9)
    for name, each in zip(names, axes, strict=True):
        each.set_prop_cycle(color=COLOURS[1:])
        draw(each, log["time_s"], {name: log[name]})
        label(each, name.removesuffix(ending), "time, s", unit)
    return PageSection(title, figures=[figure])


def _temperatures(log: Log) -> PageSection:
    figure, axes = panels(len(log.joints), height_in=1.9)
    for name, each in zip(log.joints, axes, strict=True):
        draw(each, log["time_s"], {"driver": log[f"{name}_driver_c"], "winding, modelled": log[f"{name}_winding_c"]})
        label(each, name, "time, s", "°C")
    return PageSection("Temperatures", figures=[figure])


def timing_section(log: Log) -> PageSection:
    ticks, time_s = log["tick"], log["time_s"]
    due_s = np.append(0, ticks[:-1] + 1) / log.rate_hz
    late_us = np.maximum((time_s - due_s) * 1e6, 1)
    if log.header.get("clock") == "virtual" or (log.header.get("virtual") and late_us.max() == 1):  # or an older log
        return PageSection("Loop timing", "This run was on the virtual clock, so it says nothing about keeping time.")
    figure, (spread, course) = panels(2)
    spread.hist(late_us, np.geomspace(1, max(1e4, late_us.max() + 1), 60).tolist(), log=True, color=COLOURS[1])
    spread.set_xscale("log")
    label(spread, "How late each tick began", "µs", "ticks")
    course.set_prop_cycle(color=COLOURS[1:])
    draw(course, time_s, {"late": late_us})
    course.set_yscale("log")
    label(course, "Over the run", "time, s", "µs")
    figures_us = (f"{value:.0f}" for value in np.percentile(late_us, [50, 99, 100]))
    table = [
        ("Ticks", "Missed", "Median lateness, µs", "99th percentile, µs", "Worst, µs"),
        (str(len(ticks)), f"{ticks[-1] + 1 - len(ticks):.0f}", *figures_us),
    ]
    return PageSection("Loop timing", f"Deadlines are {1e3 / log.rate_hz:g} ms apart.", table, [figure])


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
