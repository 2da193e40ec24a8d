"""What a gait network is trained on, and towards.

A crop takes one sample in every few, and starts from an empty history, as a device does when it is armed.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from exo_runtime.contracts import signals
from exo_runtime.contracts.gait_model import FIRST_MODE, STEPPING, GaitInterface, is_sided
from exo_runtime.contracts.network import Floats
from exo_training.gait.pauses import is_rate, pause
from exo_training.gait.recordings import GaitRecording
from exo_training.gait.settings import GaitSettings
from exo_training.moments.augment import remount
from exo_training.moments.settings import TrainingSettings
from exo_training.networks.fit import Batch

_PHASES, _STEPPING, _MODE = slice(0, 2), 2, 3  # the labels' columns
_MODE_WEIGHT, _STEPPING_WEIGHT = 0.2, 0.2
_BACKWARD_FRACTION = 0.12  # of the crops without forward steps, those that are played backwards
_EVERY, _PIECE_CROPS = 8, 8  # neighbouring rows teach nearly the same, so few are computed
_LEAST_SPREAD = 1e-6


class GaitObjective:
    def __init__(
        self, recordings: Sequence[GaitRecording], interface: GaitInterface, settings: GaitSettings, spacing: int
    ) -> None:
        """`spacing` is the number of samples from one of a crop's rows to the next."""
        self._settings, self._spacing, self._step_s = settings, spacing, spacing / interface.rate_hz
        self._channels, self._names = interface.leg_inputs("right"), interface.inputs
        self._other_names = [name for name in self._names if interface.both_legs and is_sided(signals.channel(name))]
        self._rates = np.array([is_rate(channel) for channel, _ in self._channels])
        self._mounting = TrainingSettings(
            mounting_error_deg=settings.mounting_error_deg, gain_error=settings.gain_error
        )
        self._inputs = np.concatenate([each.inputs for each in recordings], axis=1)
        self._labels = np.concatenate([_labels(each, interface) for each in recordings], axis=1)
        self._bounds = np.cumsum([0, *(len(each.modes) for each in recordings)])
        whole = np.isfinite(self._inputs).all(axis=(0, 2))
        self._labels[:, ~whole] = np.nan
        self._labelled = np.flatnonzero(np.isfinite(self._labels).any(axis=(0, 2)))
        self.label_s = len(self._labelled) / interface.rate_hz
        samples = self._inputs[:, self._labelled].reshape(-1, len(self._channels))
        mean, spread = samples.mean(axis=0, dtype=float), samples.std(axis=0, dtype=float)
        self.center = mean.astype(np.float32)
        self.scale = np.where(spread > _LEAST_SPREAD * np.maximum(np.abs(mean), 1), spread, 1).astype(np.float32)
        self._inputs[:, ~whole] = self.center

    def draw(self, rng: np.random.Generator) -> Batch:
        settings = self._settings
        count, length = settings.batch, settings.crop
        # One crop from each equal fraction of the data, so that a batch spans the subjects.
        middles = self._labelled[((np.arange(count) + rng.random(count)) * len(self._labelled) / count).astype(int)]
        trials = np.searchsorted(self._bounds, middles, side="right")
        firsts, ends = self._bounds[trials - 1], self._bounds[trials]
        tempos = np.exp(rng.normal(0, settings.tempo_error, count))
        spans = tempos * self._spacing * length
        starts = np.maximum(np.minimum(middles - spans / 2, ends - spans), firsts + rng.random(count) * self._spacing)
        rows = (starts[:, None] + tempos[:, None] * self._spacing * np.arange(length)).astype(int)
        legs, inside = rng.integers(2, size=(count, 1)), np.minimum(rows, ends[:, None] - 1)
        inputs, labels = self._inputs[legs, inside], self._labels[legs, inside]
        labels[rows != inside] = np.nan
        inputs[..., self._rates] *= tempos[:, None, None]
        for crop in np.flatnonzero(rng.random(count) < settings.pauses):
            self._interrupt(inputs[crop], labels[crop], rng)
        own = len(self._names)
        inputs[..., :own] = remount(inputs[..., :own], self._names, self._mounting, rng)
        if self._other_names:
            inputs[..., own:] = remount(inputs[..., own:], self._other_names, self._mounting, rng)
        used = count * math.ceil(length / _EVERY)
        return Batch(inputs, labels, lambda *pair: _loss(*pair) / used, int(rng.integers(2**62)), _EVERY, _PIECE_CROPS)

    def _interrupt(self, inputs: Floats, labels: Floats, rng: np.random.Generator) -> None:
        if rng.random() < _BACKWARD_FRACTION:
            inputs[:] = inputs[::-1] * np.where(self._rates, -1, 1)
            walk = np.zeros(len(inputs))
        else:
            walk = pause(inputs, self._channels, self._step_s, rng)
        labels[walk < 0.9] = np.nan
        labels[walk < 0.3, _STEPPING] = 0

    def describe(self, loss: float) -> str:
        return f"loss {loss:.3f}"


def _labels(recording: GaitRecording, interface: GaitInterface) -> Floats:
    labels = np.full((2, len(recording.modes), 4), np.nan, np.float32)
    labels[..., 0], labels[..., _STEPPING] = recording.phase, recording.stepping
    if interface.both_legs:
        labels[..., 1] = recording.phase[::-1]
    for index, name in enumerate(interface.modes):
        labels[:, recording.modes == name, _MODE] = index
    return labels


def _loss(estimates: Tensor, labels: Tensor) -> Tensor:
    """Summed over the rows. Without steps the phase is the middle of its circle, so its length tells how sure it is."""
    known, stepping = labels.isfinite(), labels[..., _STEPPING]
    angles = 2 * torch.pi * labels[..., _PHASES].nan_to_num()
    points = torch.stack([angles.cos(), angles.sin()], -1) * known[..., _PHASES, None]
    misses = (estimates[..., :STEPPING].reshape(points.shape) - points).square().sum(-1)
    loss: Tensor = (misses * (known[..., _PHASES] | (stepping == 0)[..., None])).sum() / 2
    entropy = functional.binary_cross_entropy_with_logits(
        estimates[..., STEPPING], stepping.nan_to_num(), reduction="none"
    )
    loss = loss + _STEPPING_WEIGHT * (entropy * known[..., _STEPPING]).sum()
    if estimates.shape[-1] > FIRST_MODE:
        scores, modes = estimates[..., FIRST_MODE:].flatten(0, 1), labels[..., _MODE].nan_to_num(-1).long().flatten()
        loss = loss + _MODE_WEIGHT * functional.cross_entropy(scores, modes, ignore_index=-1, reduction="sum")
    return loss
