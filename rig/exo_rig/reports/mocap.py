"""What a conversion decided, as text and as a page that plots each trial against typical curves."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import PchipInterpolator

from exo_rig.reports.page import PageSection, write_page
from exo_runtime.contracts import signals
from exo_training.data.streams import Doubles, runs
from exo_training.mocap.convert import ConvertedPerson
from exo_training.mocap.series import RATE_HZ, steps
from exo_training.mocap.trials import MocapTrial
from exo_training.plotting import BLUE, GREY, label, panels

# Typical moments in Nm/kg, evenly spaced over one contact. They are drawn after textbook curves, and not measured.
_WALKING = {
    "hip": (-0.3, -0.7, -0.55, -0.3, -0.1, 0.1, 0.3, 0.55, 0.75, 0.6, 0.3),
    "knee": (-0.25, 0.2, 0.6, 0.45, 0.15, -0.05, -0.2, -0.25, -0.05, 0.15, 0.1),
    "ankle": (0.0, 0.15, -0.05, -0.35, -0.55, -0.75, -1.05, -1.4, -1.45, -0.7, 0.0),
}
_RUNNING = {
    "hip": (-0.7, -1.1, -1.1, -0.8, -0.4, 0.0, 0.4, 0.7, 0.7),
    "knee": (-0.2, 0.6, 1.9, 2.5, 2.2, 1.4, 0.5, 0.0, -0.1),
    "ankle": (0.0, -0.1, -0.8, -1.7, -2.4, -2.3, -1.5, -0.5, 0.0),
}
_SQUATTING_NM_KG = {"hip": -0.7, "knee": 0.85, "ankle": -0.15}  # added for each right angle of the knee
_STANDING_NM_KG = {"hip": 0.0, "knee": -0.1, "ankle": -0.2}
_RUNNING_S, _WALKING_S = 0.36, 1.2  # the longest contact of each
_CONTACT_N = 40.0
REPORT_FILE = "report.html"
_DIRECTIONS = {"hip": "flexion", "knee": "extension", "ankle": "dorsiflexion"}
_SHOWN_S = 15.0
_MOST_PLOTS = 300  # beyond this a browser struggles
_INTRODUCTION = (
    "Each trial's labels are blue, and shaded where they are masked. Grey is the usual shape for a walk, a run or a "
    "squat, fitted to each contact: a guide to sign, size and timing, and no measurement. A label that is upside "
    "down, or several times too large, points to a wrong marker, plate or mass. The sensors are virtual, computed "
    "from the motion, unless a trial names a real recording."
)


def typical_moment(joint: str, force_n: Doubles, knee_rad: Doubles) -> Doubles:
    """Over each whole contact, as a walk's or a run's; over a long one, as a squat's on two legs. Else NaN."""
    typical = np.full(len(force_n), np.nan)
    for start, end in runs(force_n > _CONTACT_N):
        duration_s = (end - start) / RATE_HZ
        whole = start > 0 and end < len(force_n) and np.isfinite(force_n[[start - 1, end]]).all()
        if duration_s > _WALKING_S or (duration_s > 0.5 and knee_rad[start:end].min() < -1.4):
            bent = -knee_rad[start:end] / (np.pi / 2)
            typical[start:end] = _STANDING_NM_KG[joint] + _SQUATTING_NM_KG[joint] * bent
        elif duration_s > (0.1 if whole else 0.45):
            knots = (_RUNNING if duration_s < _RUNNING_S else _WALKING)[joint]
            typical[start:end] = PchipInterpolator(np.linspace(0, 1, len(knots)), knots)(np.linspace(0, 1, end - start))
    return typical


class MocapReport:
    def __init__(self) -> None:
        self._sections: list[PageSection] = []

    def add(self, person: ConvertedPerson) -> None:
        for trial in person.trials:
            rows = [("What", "Was decided"), ("mass", person.mass_note), ("labels", trial.labels_from)]
            rows += [("", note) for note in trial.notes]
            rows += [(f"masked, {side}", _masked(reasons)) for side, reasons in trial.masked.items() if reasons]
            figures = [_plot(trial)] if len(self._sections) < _MOST_PLOTS else []
            self._sections.append(PageSection(f"{person.subject.name}/{trial.name}", trial.path.name, rows, figures))

    def write(self, path: Path, title: str, told: Mapping[str, Any]) -> None:
        rows = [(file.name, why) for key in ("refused", "passed_over") for file, why in told[key].items()]
        left_out = [PageSection("Files that were left out", table=[("File", "Why"), *rows])] if rows else []
        write_page(path, title, _INTRODUCTION, [*left_out, *self._sections])


def _masked(reasons_s: Mapping[str, float]) -> str:
    return "; ".join(f"{seconds:.2f} s where {reason}" for reason, seconds in reasons_s.items())


def _plot(trial: MocapTrial) -> Figure:
    sides = list(trial.masked)
    figure, axes = panels(3 * len(sides), columns=3, height_in=1.8)
    figure.set_layout_engine(None)  # a layout that is solved takes longer than the whole conversion
    figure.subplots_adjust(left=0.06, right=0.99, bottom=0.22 / len(sides), top=1 - 0.13 / len(sides), hspace=0.55)
    first = int(np.any([np.isfinite(values) for values in trial.labels.values()], axis=0).argmax())
    rows = slice(max(first - steps(1.0), 0), first + steps(_SHOWN_S))
    time_s, unknown = trial.time_s[rows], np.full(len(trial.time_s), np.nan)
    for each, (side, joint) in zip(axes, ((s, j) for s in sides for j in signals.JOINTS), strict=True):
        moment = trial.labels[signals.MOMENTS[joint].column(side)][rows]
        force_n = trial.sensors.get(signals.CHANNELS["insole_force_y"].column(side), unknown)
        knee_rad = np.radians(trial.sensors[signals.CHANNELS["knee_angle"].column(side)])
        each.fill_between(time_s, 0, 1, where=np.isnan(moment), color="#f1f3f5", transform=each.get_xaxis_transform())
        each.plot(time_s, typical_moment(joint, force_n, knee_rad)[rows], color=GREY, linewidth=5, alpha=0.5)
        each.plot(time_s, moment, color=BLUE, linewidth=1.3)
        each.set_xlim(time_s[0], time_s[-1])
        each.locator_params(nbins=4)
        label(each, f"{side} {joint} {_DIRECTIONS[joint]}", "s" * (side == sides[-1]), "Nm/kg" * (joint == "hip"))
    return figure


def report_lines(told: Mapping[str, Any]) -> Iterator[str]:
    """What all of a person's trials share is said once."""
    for name, person in told["subjects"].items():
        trials = person["trials"]
        decisions = [trial["decisions"] for trial in trials.values()]
        common = [note for note in decisions[0] if all(note in each for each in decisions)]
        yield f"{name}: mass {person['mass']}"
        yield from (f"  {note}" for note in common)
        for trial_name, trial in trials.items():
            labelled = ", ".join(f"{side} {seconds:.2f} s" for side, seconds in trial["labelled_s"].items())
            yield f"  {trial_name}: {trial['seconds']:.2f} s; labelled {labelled}, by {trial['labels']}"
            yield from (f"    {note}" for note in trial["decisions"] if note not in common)
            yield from (f"    {side} masked: {_masked(each)}" for side, each in trial["masked_s"].items() if each)
    yield from (f"passed over {file}: {why}" for file, why in list(told["passed_over"].items())[:20])
    if len(told["passed_over"]) > 20:
        yield f"passed over {len(told['passed_over']) - 20} more files, which the report lists"
    yield from (f"REFUSED {why}" for why in dict.fromkeys(told["refused"].values()))
