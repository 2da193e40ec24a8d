"""Every feature of a sample of a data set's windows, and the folds that those windows belong to."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from exo_runtime.contracts.network import Floats
from exo_runtime.errors import InputError
from exo_training.features.windows import FEATURES, STRIDE_MS, WINDOW_MS, features_at, window_steps
from exo_training.moments.prepare import gap_in_window
from exo_training.moments.scores import Recording

MAX_TABLE_BYTES = 16 * 2**30
Rows = NDArray[np.intp]


class _Piece(NamedTuple):
    recording: Recording
    leg: int
    rows: Rows  # where its windows end
    folds: Rows


class Windows:
    """Windows every 10 ms of unshifted recordings: all of them, or `per_subject` drawn at random."""

    def __init__(
        self, recordings: Sequence[Recording], rate_hz: float, folds: int, per_subject: int | None, seed: int
    ) -> None:
        self._steps, self._pieces = window_steps(rate_hz), []
        by_subject: dict[str, dict[str, list[Recording]]] = defaultdict(lambda: defaultdict(list))
        for recording in recordings:
            by_subject[recording.entry.subject][recording.entry.task].append(recording)
        for by_task in by_subject.values():
            pieces = [piece for trials in by_task.values() for piece in self._fold(trials, rate_hz, folds)]
            self._pieces += _draw(pieces, per_subject, np.random.default_rng(seed))
        counts = [len(piece.rows) for piece in self._pieces]
        if not sum(counts):
            raise InputError(
                f"no trial has a label (a known joint moment) that follows {WINDOW_MS} ms of inputs with no gap, so "
                "there is nothing to train on; `exoloop data check` shows what each trial holds"
            )
        self.subjects = np.repeat([piece.recording.entry.subject for piece in self._pieces], counts)
        self.tasks = np.repeat([piece.recording.entry.task for piece in self._pieces], counts)
        self.trial_folds = np.concatenate([piece.folds for piece in self._pieces])

    def _fold(self, trials: Sequence[Recording], rate_hz: float, folds: int) -> Iterator[_Piece]:
        """One task's trials are dealt into the folds. If they are too few, each is cut into sections instead."""
        stride = max(1, round(STRIDE_MS * rate_hz / 1000))
        for number, recording in enumerate(trials):
            near_label = maximum_filter1d(np.isfinite(recording.labels).any(axis=2), 2 * self._steps + 1, axis=1)
            usable = near_label & ~gap_in_window(recording.inputs, self._steps)
            grid = np.arange(self._steps - 1, usable.shape[1], stride)
            if not len(span := grid[usable[:, grid].any(axis=0)]):
                continue
            cuts = span[np.arange(1, folds) * len(span) // folds] if len(trials) < folds else span[:0]
            for leg, own in enumerate(usable):
                rows = grid[own[grid]]
                first, last = (np.searchsorted(cuts, ends, side="right") for ends in (rows - self._steps + 1, rows))
                whole = first == last  # no sample may be in two folds
                yield _Piece(recording, leg, rows[whole], (number + last[whole]) % folds)

    def features(self, wanted: Sequence[tuple[int, str]]) -> Floats:
        """[windows, wanted], where each wanted one is an input's position and a feature's name."""
        if 4 * len(self.subjects) * len(wanted) > MAX_TABLE_BYTES:
            raise InputError(f"these features are over the limit of {MAX_TABLE_BYTES >> 30} GB; give fewer --windows")
        values, start = np.empty((len(self.subjects), len(wanted)), np.float32), 0
        for recording, leg, rows, _ in self._pieces:
            values[start : start + len(rows)] = features_at(recording.inputs[leg], rows, self._steps, wanted)
            start += len(rows)
        return values

    def labels(self, joint: int, delay_steps: int) -> Floats:
        """The moment that many samples before each window's end, or NaN."""
        parts = []
        for recording, leg, rows, _ in self._pieces:
            moments, at = recording.labels[leg, :, joint], rows - delay_steps
            parts.append(np.where((at >= 0) & (at < len(moments)), moments.take(at, mode="clip"), np.nan))
        return np.concatenate(parts)


def _draw(pieces: list[_Piece], count: int | None, rng: np.random.Generator) -> list[_Piece]:
    sizes = [len(piece.rows) for piece in pieces]
    if count is None or sum(sizes) <= count:
        return pieces
    kept = np.split(rng.permutation(sum(sizes)) < count, np.cumsum(sizes)[:-1])
    return [p._replace(rows=p.rows[own], folds=p.folds[own]) for p, own in zip(pieces, kept, strict=True)]


def every_feature(input_count: int) -> list[tuple[int, str]]:
    return [(source, name) for source in range(input_count) for name in FEATURES]
