"""A Gaussian over movement features, and the Mahalanobis distance that new people's in-distribution data is within."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from exo_runtime.body.relations import SAMPLE_HZ
from exo_runtime.body.series import Series
from exo_runtime.contracts.network import Floats
from exo_runtime.plausibility.out_of_distribution import ROWS, describe

_MOST_WINDOWS, _LEAST_WINDOWS = 40_000, 50
_FOLDS = 4
# Two labs' sensors never agree as well as one lab's do, so no direction is taken to be narrower than this.
_MEAN_SLACK, _SPREAD_SLACK = 0.15, 0.15
_KEPT, _MARGIN = 0.995, 1.2


def learn_familiarity(legs: Iterable[tuple[str, Floats]], rate_hz: float) -> dict[str, Any] | None:
    """`legs` are subjects with one leg's network inputs, as [time, inputs] with NaN in gaps. None if too short."""
    subjects, series = [], []
    for subject, inputs in legs:
        rows = np.round(np.arange(0, len(inputs) - 0.5, rate_hz / SAMPLE_HZ)).astype(int)
        if len(rows) >= ROWS and np.isfinite(inputs).all(axis=1).any():
            subjects.append(subject)
            series.append(inputs[rows])
    if not series:
        return None
    center, scale = _normalisation(series)
    hop = max(2, sum(map(len, series)) // _MOST_WINDOWS)
    described = [describe(sliding_window_view(each, ROWS, axis=0)[::hop], center, scale) for each in series]
    described = [each[np.isfinite(each).all(axis=1)] for each in described]
    whole = np.vstack(described)
    if len(whole) < _LEAST_WINDOWS:
        return None
    people = np.repeat(np.unique(subjects, return_inverse=True)[1], [len(each) for each in described])
    folds = people % _FOLDS if people.min() != people.max() else np.arange(len(whole)) * _FOLDS // len(whole)
    held_out = np.hstack([_distances(whole[folds != fold], whole[folds == fold]) for fold in np.unique(folds)])
    mean, covariance = _gaussian(whole)
    return {
        "center": center.tolist(),
        "scale": scale.tolist(),
        "mean": mean.round(4).tolist(),
        "covariance": " ".join(f"{value:.4f}" for value in covariance[np.tril_indices(len(mean))]),
        "limit": round(_MARGIN * max(float(np.quantile(held_out, _KEPT)), 1.0), 3),
    }


def _normalisation(series: Sequence[Floats]) -> tuple[Series, Series]:
    hop = max(1, sum(map(len, series)) // (5 * _MOST_WINDOWS))
    samples = np.vstack([each[::hop] for each in series]).astype(float)
    spread = np.nanstd(samples, axis=0)
    return np.nanmean(samples, axis=0), np.where(spread > 1e-6, spread, 1.0)


def _gaussian(described: Series) -> tuple[Series, Series]:
    slack = np.repeat([_MEAN_SLACK, _SPREAD_SLACK], described.shape[1] // 2)
    return described.mean(axis=0), np.cov(described.T, bias=True) + np.diag(slack**2)


def _distances(seen: Series, new: Series) -> Series:
    mean, covariance = _gaussian(seen)
    return np.asarray(np.sqrt((np.linalg.solve(covariance, (new - mean).T).T * (new - mean)).mean(axis=1)))
