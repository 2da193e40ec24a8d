"""Fits the ranker: logistic regression with a lasso penalty, on differences of features."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.linear_model import LogisticRegression

from exo_runtime.effort import Ranker, RankerInputs
from exo_training.effort.pairs import IN_PERCENT, Pairs, pair_scores, pair_sets

PENALTY = 1.0  # the paper's
FOLDS = 5


def fit_ranker(
    features: ArrayLike,
    costs: ArrayLike,
    groups: ArrayLike,
    inputs: RankerInputs | None = None,
    origin: Mapping[str, Any] | None = None,
    penalty: float = PENALTY,
    standardise: bool = False,
) -> Ranker:
    """Fit a ranker to each parameter set's features and measured cost. Sets are compared only within a group."""
    return train_ranker(
        pair_sets(features, costs, groups, inputs or RankerInputs(), origin or {}), penalty, standardise
    )


def train_ranker(pairs: Pairs, penalty: float = PENALTY, standardise: bool = False) -> Ranker:
    """Fit to all pairs, and score by fitting again without each fifth of the groups."""
    groups = np.unique(pairs.groups, return_inverse=True)[1]
    count = int(groups.max()) + 1
    validation: dict[str, Any] = {}
    if count > 1:
        folds = min(FOLDS, count)
        fold, log_odds = groups * folds // count, np.empty(len(pairs))  # neighbours stay together: one wearer's, often
        for left_out in fold == np.arange(folds)[:, None]:
            log_odds[left_out] = pairs.where(left_out).log_odds(_fit(pairs.where(~left_out), penalty, standardise))
        validation = {"folds": folds, "scores": {"ranker": pair_scores(log_odds, groups)}}
    origin = {**pairs.origin, "pairs": len(pairs), "groups": count, "penalty": penalty, "standardised": standardise}
    return replace(_fit(pairs, penalty, standardise), origin=origin, validation=validation)


def _fit(pairs: Pairs, penalty: float, standardise: bool) -> Ranker:
    if standardise:
        size = np.sqrt(np.mean(pairs.differences**2, axis=0))
        gain = 1 / np.where(size > 1e-9, size, np.inf)
    else:
        gain = np.array([100.0 if name in IN_PERCENT else 1.0 for name in pairs.inputs.names])
    # With no intercept, turning a pair round changes nothing. It is done so that both classes always occur.
    rows = pairs.differences * gain * np.where(pairs.first_cheaper, 1, -1)[:, None]
    rows = np.vstack([rows, np.zeros_like(gain)])
    labels = np.arange(len(rows)) % 2 == 0
    model = LogisticRegression(
        C=1 / penalty, l1_ratio=1, solver="liblinear", fit_intercept=False, tol=1e-3, max_iter=1000, random_state=0
    )
    return Ranker(pairs.inputs, model.fit(np.where(labels[:, None], rows, -rows), labels).coef_[0] * gain)
