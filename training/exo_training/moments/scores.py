"""A network's estimates for whole trials, and their scores: per trial and leg, then per subject, then overall."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

from exo_runtime.contracts import signals
from exo_runtime.contracts.model import Model, ModelInterface
from exo_runtime.contracts.network import Engine, Floats, Network
from exo_runtime.errors import InputError
from exo_training.data import DataSet, TrialEntry
from exo_training.data.trial import MissingColumnError
from exo_training.moments.misestimates import Misestimates
from exo_training.moments.prepare import Recording as Recording
from exo_training.moments.prepare import fill_gaps, gap_in_window, network_inputs, network_labels, with_held_history
from exo_training.moments.ridge import Ridge
from exo_training.networks.tcn import torch_module

_CHUNK_STEPS = 8192  # bounds the memory that a long trial takes
_CAPTURED = "motion capture"  # the kind of data set whose trials may be shorter than a network's history
_HELD = " (short)"
METRICS = ("rmse", "r2", "mae", "nmae")
Scores = dict[str, dict[str, float]]  # by joint, then metric


def torch_estimates(network: Network, inputs: Floats) -> Floats:
    """A network's outputs [2 legs, time, outputs] by PyTorch, from an empty history; NaN if the window has a gap."""
    module = torch_module(network)
    filled = torch.from_numpy(fill_gaps(inputs, network.center))
    estimates = np.empty((*inputs.shape[:2], network.output_count), np.float32)
    for start in range(0, inputs.shape[1], _CHUNK_STEPS):
        lead, end = min(start, network.window_steps - 1), start + _CHUNK_STEPS
        estimates[:, start:end] = module(filled[:, start - lead : end])[:, lead:].numpy()
    estimates[gap_in_window(inputs, network.window_steps)] = np.nan
    return estimates


def stream_estimates(engine: Engine, network: Network, inputs: Floats) -> Floats:
    """A network's outputs, computed one sample at a time by an engine that runs `network`."""
    filled = fill_gaps(inputs, network.center)
    estimates = np.empty((*inputs.shape[:2], network.output_count), np.float32)
    engine.reset()
    for row in range(inputs.shape[1]):
        engine.inputs[:] = filled[:, row]
        engine.step()
        estimates[:, row] = engine.outputs
    estimates[gap_in_window(inputs, network.window_steps)] = np.nan
    return estimates


class LegScore(NamedTuple):
    entry: TrialEntry
    joint: str
    metrics: Mapping[str, float]


def read_recording(
    data: DataSet, entry: TrialEntry, interface: ModelInterface, without: Collection[str] = ()
) -> Recording:
    trial = entry.read().at_rate(interface.rate_hz)
    inputs = network_inputs(trial, interface, data.subjects[entry.subject].mass_kg, without)
    labels = network_labels(trial, interface, inputs)
    if data.source.get("kind") == _CAPTURED and interface.window_steps > 1:
        held = Recording(entry, *with_held_history(trial, interface, inputs))
        if 2 * np.isfinite(labels).sum() < np.isfinite(held.labels).sum():
            return held._replace(entry=replace(entry, name=entry.name + _HELD))
    return Recording(entry, inputs, labels)


def evaluate(
    model: Model, data: DataSet, subjects: Iterable[str] | None = None, without: Collection[str] = ()
) -> dict[str, Any]:
    """`scores[joint][metric]`, and the same under `by_task[task]` and `by_subject[subject]`.

    `baseline` has those three for ridge regression, if the model has one, and `misestimates[joint]` the kinds of error.
    """
    estimate, ridge = partial(torch_estimates, model.network), Ridge.of(model)
    return evaluate_with(estimate, model.interface, data, subjects, without, ridge.estimates if ridge else None)


def evaluate_with(
    estimate: Callable[[Floats], Floats],
    interface: ModelInterface,
    data: DataSet,
    subjects: Iterable[str] | None = None,
    without: Collection[str] = (),
    baseline: Callable[[Floats], Floats] | None = None,
) -> dict[str, Any]:
    """Scores any estimator, from [legs, time, inputs] to [legs, time, outputs], as `evaluate` does a network."""
    legs, baseline_legs, misestimates, held = [], [], Misestimates(), 0
    for entry in data.trials if subjects is None else data.trials_of(subjects):
        try:
            recording = read_recording(data, entry, interface, without)
        except MissingColumnError as error:
            if error.channel in signals.MOMENTS.values():
                raise
            raise InputError(f"{error}, or score as if it were lost with --without {error.channel.sensor}") from None
        held += recording.entry.name.endswith(_HELD)
        legs += scored_legs(estimate, interface, [recording], misestimates)
        baseline_legs += scored_legs(baseline, interface, [recording]) if baseline else []
    if not legs:
        raise InputError(f"{data.folder} has nothing to score; {usable_label(interface)}")
    return _summary(legs) | {
        "baseline": _summary(baseline_legs) if baseline else None,
        "misestimates": misestimates.summary(),
        "short_trials": held,
    }


def _summary(legs: Sequence[LegScore]) -> dict[str, Any]:
    return {
        "scores": average(legs),
        "by_task": {task: average(group) for task, group in _grouped(legs, lambda leg: leg.entry.task).items()},
        "by_subject": {name: average(group) for name, group in _grouped(legs, lambda leg: leg.entry.subject).items()},
    }


def usable_label(interface: ModelInterface) -> str:
    return f"a label must be a number, and follow {interface.window_steps} samples in which no input is missing"


def scored_legs(
    estimator: Callable[[Floats], Floats],
    interface: ModelInterface,
    recordings: Iterable[Recording],
    misestimates: Misestimates | None = None,
) -> list[LegScore]:
    legs = []
    for entry, inputs, labels in recordings:
        for estimates, truths in zip(estimator(inputs), labels, strict=True):
            for joint, estimate, truth in zip(interface.outputs, estimates.T, truths.T, strict=True):
                if (known := np.isfinite(truth)).any():
                    legs.append(LegScore(entry, joint, leg_metrics(estimate[known], truth[known])))
                    if misestimates:
                        misestimates.add(joint, f"{entry.subject}/{entry.name}", estimate[known], truth[known])
    return legs


def leg_metrics(estimate: Floats, truth: Floats) -> dict[str, float]:
    error = estimate.astype(np.float64) - truth
    mean_square, mae = float(np.mean(error**2)), float(np.mean(np.abs(error)))
    metrics = {"rmse": mean_square**0.5, "mae": mae}
    if spread := float(np.ptp(truth)):  # a constant label has neither ratio
        metrics |= {"r2": 1 - mean_square / float(np.var(truth, dtype=np.float64)), "nmae": mae / spread}
    return metrics


def average(legs: Iterable[LegScore]) -> Scores:
    scores: Scores = {}
    for joint, of_joint in _grouped(legs, lambda leg: leg.joint).items():
        subjects = _grouped(of_joint, lambda leg: leg.entry.subject).values()
        per_subject = [_means([leg.metrics for leg in own]) for own in subjects]
        scores[joint] = dict.fromkeys(METRICS, np.nan) | _means(per_subject)
    return scores


def median_r2(legs: Iterable[LegScore]) -> Scores:
    """Of the trials and legs. A mean can be decided by one trial with almost no moment, such as sitting still."""
    return {
        joint: {"r2": float(np.median([leg.metrics["r2"] for leg in own if "r2" in leg.metrics] or [np.nan]))}
        for joint, own in _grouped(legs, lambda leg: leg.joint).items()
    }


def _means(rows: Sequence[Mapping[str, float]]) -> dict[str, float]:
    columns = {metric: [row[metric] for row in rows if metric in row] for metric in METRICS}
    return {metric: float(np.mean(values)) for metric, values in columns.items() if values}


def _grouped(legs: Iterable[LegScore], key: Callable[[LegScore], str]) -> dict[str, list[LegScore]]:
    groups = defaultdict(list)
    for leg in legs:
        groups[key(leg)].append(leg)
    return groups


def score_table(groups: Iterable[tuple[str, Scores]]) -> str:
    rows = [(name, joint, row) for name, scores in groups for joint, row in scores.items()]
    width = max(len(name) for name, _, _ in rows)
    lines = [f"{'':<{width}}  joint  RMSE Nm/kg      R2  MAE Nm/kg    nMAE"]
    lines += [
        f"{name:<{width}}  {joint:<5}  {row['rmse']:10.3f}  {row['r2']:6.3f}  {row['mae']:9.3f}  {row['nmae']:6.1%}"
        for name, joint, row in rows
    ]
    return "\n".join(lines)
