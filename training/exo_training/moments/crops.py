"""Training batches: long crops of single legs, with a label at every step that has a full history."""

import math
from collections.abc import Sequence

import numpy as np

from exo_runtime.contracts.network import Floats
from exo_training.moments.prepare import Recording, fill_gaps

_LEAST_SPREAD = 1e-6


class Crops:
    """Draws from the recordings where they lie, without a second copy of the samples."""

    def __init__(self, recordings: Sequence[Recording], window_steps: int, densities: Sequence[float] = ()) -> None:
        """`densities` say, for each recording, how likely each of its labels is to be drawn."""
        self._history_steps = window_steps - 1
        self._legs = [leg for _, inputs, labels in recordings for leg in zip(inputs, labels, strict=True)]
        self._labelled = [np.flatnonzero(np.isfinite(labels).any(axis=1)).astype(np.int32) for _, labels in self._legs]
        counts = [len(rows) for rows in self._labelled]
        self._densities = np.repeat(densities or [1.0] * len(recordings), [len(each.inputs) for each in recordings])
        self._ends = np.cumsum(counts * self._densities)
        self.label_count = sum(counts)
        self.center, self.scale = self._normalisation()

    def _normalisation(self) -> tuple[Floats, Floats]:
        total, squares = np.zeros((2, self._legs[0][0].shape[1]))
        for (inputs, _), rows in zip(self._legs, self._labelled, strict=True):
            samples = inputs[rows].astype(np.float64)
            total += samples.sum(axis=0)
            squares += np.square(samples).sum(axis=0)
        mean = total / self.label_count
        spread = np.sqrt(np.maximum(squares / self.label_count - mean**2, 0))
        # A channel that never moves must not be magnified when, on a device, it does.
        moves = spread > _LEAST_SPREAD * np.maximum(np.abs(mean), 1)
        return mean.astype(np.float32), np.where(moves, spread, 1).astype(np.float32)

    def draw(self, rng: np.random.Generator, count: int, length: int) -> tuple[Floats, Floats]:
        """Inputs [count, history + length, inputs], and labels [count, length, outputs] for their last rows."""
        history = self._history_steps
        inputs = np.full((count, history + length, len(self.center)), np.nan, np.float32)
        labels = np.full((count, length, self._legs[0][1].shape[1]), np.nan, np.float32)
        # One label from each equal fraction of the data, so that a batch spans the subjects.
        picks = (np.arange(count) + rng.random(count)) * self._ends[-1] / count
        for crop, pick in enumerate(picks):
            leg = int(np.searchsorted(self._ends, pick, side="right"))
            leg_inputs, leg_labels = self._legs[leg]
            from_end = min(math.ceil((self._ends[leg] - pick) / self._densities[leg]), len(self._labelled[leg]))
            start = self._labelled[leg][-from_end] - rng.integers(length)
            start = max(history, min(start, len(leg_labels) - length))
            taken = min(length, len(leg_labels) - start)
            inputs[crop, : history + taken] = leg_inputs[start - history : start + taken]
            labels[crop, :taken] = leg_labels[start : start + taken]
        return fill_gaps(inputs, self.center), labels
