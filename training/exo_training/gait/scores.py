"""A gait model's estimates for a whole trial, and their scores: pooled for each subject, then averaged over them."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from exo_runtime.contracts import signals
from exo_runtime.contracts.gait_model import GaitInterface, GaitModel
from exo_runtime.contracts.network import Floats
from exo_runtime.engines.gait import decode
from exo_runtime.errors import InputError
from exo_runtime.gait.network import ModeChoice
from exo_training.data import DataSet, Trial
from exo_training.data.streams import Doubles, runs
from exo_training.gait.events import Events
from exo_training.gait.labels import PhaseSource, offers
from exo_training.gait.recordings import GaitRecording, read_recording
from exo_training.moments.scores import torch_estimates

_STEADY_S = 0.5  # from the nearest change of mode
_EARLIEST_S = 1.0  # before a change, that its estimate may come


class GaitSeries(NamedTuple):
    phase: Doubles  # [2 legs, time], from the model's own phase 0
    stepping: Doubles  # a probability
    modes: NDArray[np.str_]  # as a device would choose them


def gait_series(interface: GaitInterface, outputs: Floats) -> GaitSeries:
    """From a network's outputs [2 legs, time, outputs]. Rows with NaN have no phase and no mode."""
    rows, choice = outputs.shape[1], ModeChoice()
    phase, stepping, indices = np.full((rows, 2), np.nan), np.full(rows, np.nan), np.full(rows, -1)
    for start, end in runs(np.asarray(np.isfinite(outputs).all(axis=(0, 2)))):
        choice.reset()
        estimates = [decode(a, b, interface.both_legs) for a, b in zip(*outputs[:, start:end].tolist(), strict=True)]
        phase[start:end], stepping[start:end] = [e.phases for e in estimates], [e.stepping for e in estimates]
        if interface.modes:
            indices[start:end] = [choice.step(each.modes, 1 / interface.rate_hz) for each in estimates]
    return GaitSeries(phase.T, stepping, np.array([*interface.modes, ""])[indices])


@dataclass
class _Tally:
    squares: float = 0.0
    phased: int = 0
    confusion_s: Counter[tuple[str, str]] = field(default_factory=Counter)  # by true and estimated mode
    steady: Counter[bool] = field(default_factory=Counter)  # by whether the mode was right
    delays_s: list[float] = field(default_factory=list)  # NaN for a change that was missed
    estimated_changes: int = 0

    def add(self, recording: GaitRecording, series: GaitSeries, rate_hz: float) -> None:
        errors = (series.phase - recording.phase + 0.5) % 1 - 0.5
        self.squares += float(np.nansum(errors**2))
        self.phased += int(np.isfinite(errors).sum())
        truth, estimate = recording.modes, series.modes
        known = (truth != "") & (estimate != "")
        pairs = Counter(zip(truth[known].tolist(), estimate[known].tolist(), strict=True))
        self.confusion_s.update({pair: count / rate_hz for pair, count in pairs.items()})
        self.estimated_changes += int(((estimate[1:] != estimate[:-1]) & known[1:] & known[:-1]).sum())
        edges = [0, *(np.flatnonzero(truth[1:] != truth[:-1]) + 1), len(truth)]
        steady, margin = known.copy(), round(_STEADY_S * rate_hz)
        for before, row, end in zip(edges, edges[1:], edges[2:], strict=False):
            if known[row - 1] and known[row]:
                steady[max(row - margin, 0) : row + margin] = False
                first = max(before, row - round(_EARLIEST_S * rate_hz))
                # The first stretch of the new mode that is still under way at the change, or comes after it.
                starts = [a for a, b in first + runs(estimate[first:end] == truth[row]) if b > row]
                self.delays_s.append((starts[0] - row) / rate_hz if starts else np.nan)
        self.steady.update((truth == estimate)[steady].tolist())

    def scores(self) -> dict[str, dict[str, float]]:
        scores = {"phase": {"rmse": float(np.sqrt(self.squares / self.phased))}} if self.phased else {}
        if total_s := sum(self.confusion_s.values()):
            scores["mode"] = {"accuracy": sum(s for (a, b), s in self.confusion_s.items() if a == b) / total_s}
            if self.steady:
                scores["mode"]["steady_accuracy"] = self.steady[True] / self.steady.total()
        return scores


def score_recordings(interface: GaitInterface, pairs: Iterable[tuple[GaitRecording, Floats]]) -> dict[str, Any]:
    """Each recording comes with the network's outputs for it."""
    tallies: dict[str, _Tally] = defaultdict(_Tally)
    for recording, outputs in pairs:
        tallies[recording.entry.subject].add(recording, gait_series(interface, outputs), interface.rate_hz)
    by_subject = {subject: tally.scores() for subject, tally in tallies.items()}
    values: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for own in by_subject.values():
        for what, metrics in own.items():
            for metric, value in metrics.items():
                values[what][metric].append(value)
    scores = {what: {metric: float(np.mean(v)) for metric, v in own.items()} for what, own in values.items()}
    return {"scores": scores, "by_subject": by_subject, **_mode_figures(list(tallies.values()))}


def _mode_figures(tallies: Sequence[_Tally]) -> dict[str, Any]:
    seconds: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for tally in tallies:
        for (truth, estimate), own_s in tally.confusion_s.items():
            seconds[truth][estimate] += own_s
    delays_s = np.array([delay_s for tally in tallies for delay_s in tally.delays_s])
    found_s = delays_s[np.isfinite(delays_s)]
    return {
        "confusion": {a: {b: row[b] / sum(row.values()) for b in sorted(row)} for a, row in sorted(seconds.items())},
        "mode_changes": {
            "labelled": len(delays_s),
            "missed": len(delays_s) - len(found_s),
            "estimated": sum(tally.estimated_changes for tally in tallies),
            "median_delay_s": float(np.median(found_s)) if len(found_s) else None,
            "p90_delay_s": float(np.quantile(found_s, 0.9)) if len(found_s) else None,
        },
    }


def evaluate_gait(
    model: GaitModel, data: DataSet, subjects: Iterable[str] | None = None, without: Collection[str] = ()
) -> dict[str, Any]:
    """`scores.phase.rmse` in strides and `scores.mode.accuracy`, the same `by_subject`, `confusion`, `mode_changes`."""
    interface, recordings, events = model.interface, [], Events()
    for entry in data.trials_of(subjects or data.subjects):
        trial, mass_kg = entry.read().at_rate(interface.rate_hz), data.subjects[entry.subject].mass_kg
        source = truth_source(trial, interface)
        recordings.append(read_recording(entry, trial, interface, source, mass_kg, without))
        if source == "column":
            events.add(trial, recordings[-1], mass_kg)
    if (zero := events.phase_zero()) not in (None, interface.phase_zero):
        raise InputError(
            f"gait_phase in {data.folder} counts from {zero}, and the model counts from {interface.phase_zero}; "
            "remove the gait_phase columns, and exoloop will compute the phase from the other signals, counted as "
            "the model counts it"
        )
    result = score_recordings(interface, ((each, torch_estimates(model.network, each.inputs)) for each in recordings))
    if not result["scores"]:
        raise InputError(
            f"{data.folder} has no stride and no mode (kind of terrain) to score the model against; add the columns "
            "gait_phase_l and gait_phase_r, or a column named mode"
        )
    return {**result, "phase_zero": interface.phase_zero}


def truth_source(trial: Trial, interface: GaitInterface) -> PhaseSource:
    """Where a trial's true phase comes from, so that it counts from the model's event."""
    if any(offers(trial, "column", side) for side in signals.SIDES):
        return "column"
    return "contacts" if interface.phase_zero == "heel_strike" else "hip_extension"


def gait_summary(scores: Mapping[str, Mapping[str, float]]) -> str:
    parts = [f"phase RMSE {scores['phase']['rmse']:.2%} of a stride"] if "phase" in scores else []
    if mode := scores.get("mode"):
        parts.append(f"mode right {mode['accuracy']:.1%}")
        if "steady_accuracy" in mode:
            parts[-1] += f" ({mode['steady_accuracy']:.1%} away from changes)"
    return ", ".join(parts) or "no labels"


def gait_table(result: Mapping[str, Any]) -> str:
    rows = [*result["by_subject"].items(), ("all", result["scores"])]
    width = max(len(name) for name, _ in rows)
    lines = [f"{name:<{width}}  {gait_summary(scores)}" for name, scores in rows]
    if (changes := result["mode_changes"])["median_delay_s"] is not None:
        lines.append(
            f"{changes['labelled']} changes of mode, {changes['missed']} missed; the estimate changed "
            f"{changes['estimated']} times. Delay: median {changes['median_delay_s']:.2f} s, "
            f"90 % within {changes['p90_delay_s']:.2f} s"
        )
    if confusion := result["confusion"]:
        names = sorted({name for row in confusion.values() for name in row})
        width = max(map(len, [*confusion, *names, "true \\ estimated"]))
        lines.append("  ".join(["true \\ estimated".ljust(width), *(f"{name:>6}" for name in names)]))
        for truth, row in confusion.items():
            lines.append("  ".join([truth.ljust(width), *(f"{row.get(n, 0):>{max(len(n), 6)}.1%}" for n in names)]))
    return "\n".join(lines)
