"""Greedy forward selection: add the feature that gives the least cross-validated MAE, averaged over subjects.

The paper tries every feature at every step. A shortlist makes that affordable: the features that best sort the
errors that are left, at most one from each channel, are the only ones to be cross-validated.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from exo_runtime.contracts.network import Floats
from exo_runtime.errors import InputError
from exo_training.features.learners import LEARNERS
from exo_training.features.table import Rows, Windows
from exo_training.features.windows import FEATURES

CONVERGED = 0.05
_FEATURE_BINS = 8
_ESTIMATE_BINS = 4


class SelectionRound(NamedTuple):
    column: int
    mae_by_subject: dict[str, float]

    @property
    def mae(self) -> float:
        return float(np.mean(list(self.mae_by_subject.values())))


class Selection:
    """For one joint and anticipation; a label of NaN leaves its window out.

    With `subject_folds`, one model serves everyone, and is tested on people it has not seen. Otherwise, as in the
    paper, each subject has their own, tested on their other trials.
    """

    def __init__(
        self,
        windows: Windows,
        values: Floats,
        labels: Floats,
        learner: str,
        rounds: int,
        seed: int,
        subject_folds: int = 0,
    ) -> None:
        self._values, self._learner, self._rounds, self._seed = values, LEARNERS[learner], rounds, seed
        labelled = np.flatnonzero(np.isfinite(labels))
        people = np.unique(windows.subjects[labelled], return_inverse=True)[1]
        owners = np.zeros_like(people) if subject_folds else people
        folds = people % subject_folds if subject_folds else windows.trial_folds[labelled]
        testable = np.isin(owners, [owner for owner in np.unique(owners) if np.ptp(folds[owners == owner])])
        if not testable.any():
            raise InputError(
                "too few windows of data have a known joint moment (a label) to be split into two folds for "
                "cross-validation; give longer or more trials"
            )
        self._rows, self._folds = labelled[testable], folds[testable]
        self._owned = [np.flatnonzero(owners[testable] == owner) for owner in np.unique(owners[testable])]
        self.labels, self.subjects = labels[self._rows], windows.subjects[self._rows]
        self._latest: tuple[Sequence[int], Floats] = ((), np.zeros_like(self.labels))

    def estimates(self, columns: Sequence[int]) -> Floats:
        """For each window, from a model that was fitted without its fold."""
        if tuple(columns) == self._latest[0]:
            return self._latest[1]
        x, estimates = self._values[np.ix_(self._rows, np.array(columns, np.intp))], np.zeros_like(self.labels)
        for own in self._owned if columns else ():
            for fold in np.unique(self._folds[own]):
                tested, rest = own[self._folds[own] == fold], own[self._folds[own] != fold]
                model = self._learner.fit(x[rest], self.labels[rest], self._rounds, self._seed)
                estimates[tested] = model.predict(x[tested])
        return estimates

    def next_step(self, chosen: Sequence[int], candidates: int | None) -> SelectionRound:
        """`candidates` is the length of the shortlist; None tries every feature."""
        others = [column for column in range(self._values.shape[1]) if column not in chosen]
        names, people = np.unique(self.subjects, return_inverse=True)
        best = None
        for column in self._shortlist(chosen, others)[:candidates] if candidates else others:
            estimates = self.estimates([*chosen, column])
            errors = np.bincount(people, np.abs(estimates - self.labels)) / np.bincount(people)
            step = SelectionRound(column, dict(zip(names.tolist(), errors.tolist(), strict=True)))
            if best is None or step.mae < best[0].mae:
                best = step, estimates
        assert best is not None
        self._latest = (*chosen, best[0].column), best[1]
        return best[0]

    def _shortlist(self, chosen: Sequence[int], others: Sequence[int]) -> list[int]:
        estimates, explained = self.estimates(chosen), np.zeros(self._values.shape[1])
        for own, bins in zip(self._owned, self._bins, strict=True):
            # Within bands of the estimate, so that a feature which matters only in part of the stride is seen.
            bands, errors = _FEATURE_BINS * _binned(estimates[own], _ESTIMATE_BINS), (self.labels - estimates)[own]
            by_chance = float(errors.var())  # what any cell appears to explain
            for column in others:
                cells = bands + bins[column]
                counts, sums = np.bincount(cells), np.bincount(cells, errors)
                explained[column] += (np.square(sums[counts > 0]) / counts[counts > 0] - by_chance).sum()
        best_of_channel: dict[int, int] = {}
        for column in sorted(others, key=lambda column: -explained[column]):
            best_of_channel.setdefault(column // len(FEATURES), column)
        return list(best_of_channel.values())

    @cached_property
    def _bins(self) -> list[list[Rows]]:
        return [[_binned(values, _FEATURE_BINS) for values in self._values[self._rows[own]].T] for own in self._owned]


def _binned(values: Floats, count: int) -> Rows:
    edges = np.sort(values)[np.arange(1, count) * len(values) // count]
    return np.searchsorted(edges, values).astype(np.uint8)


def converged_count(errors: Sequence[float]) -> int:
    """The fewest features whose error is within CONVERGED of the least."""
    return 1 + int(np.argmax(np.array(errors) <= (1 + CONVERGED) * min(errors)))
