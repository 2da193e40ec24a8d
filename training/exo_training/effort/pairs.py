"""Pairs of parameter sets, labelled by which of the two had the lower cost."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from exo_runtime.effort import Ranker, RankerInputs
from exo_runtime.effort.rows import Doubles
from exo_runtime.errors import InputError

MAX_PAIRS = 200_000
IN_PERCENT = ("peak_phase", "rise", "fall")  # fractions of a stride here; the paper's penalty takes them in percent


@dataclass(frozen=True, eq=False)
class Pairs:
    inputs: RankerInputs
    differences: Doubles  # the first set's features minus the second's
    first_cheaper: NDArray[np.bool_]
    groups: NDArray[np.intp]  # pairs share sets only within a group, so scores must be split by group
    origin: Mapping[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.groups)

    def where(self, kept: NDArray[np.bool_]) -> "Pairs":
        return replace(
            self, differences=self.differences[kept], first_cheaper=self.first_cheaper[kept], groups=self.groups[kept]
        )

    def log_odds(self, ranker: Ranker) -> Doubles:
        """The probability that the ranker gives to each pair's true order."""
        return np.where(self.first_cheaper, 1, -1) * ranker.utility(self.differences)


def pair_sets(
    features: ArrayLike, costs: ArrayLike, groups: ArrayLike, inputs: RankerInputs, origin: Mapping[str, Any]
) -> Pairs:
    """Every two parameter sets of a group whose costs differ."""
    sets, cost = np.asarray(features, np.float64), np.asarray(costs, np.float64)
    _, group, sizes = np.unique(np.asarray(groups), return_inverse=True, return_counts=True)
    if not (sets.shape == (len(cost), len(inputs.names)) and group.shape == cost.shape):
        raise InputError(f"each parameter set needs {len(inputs.names)} features, one cost and one group")
    if not (np.isfinite(sets).all() and np.isfinite(cost).all()):
        raise InputError("the features and costs must be finite")
    if (sizes * (sizes - 1) // 2).sum() > MAX_PAIRS:
        raise InputError(
            f"there are over {MAX_PAIRS:,} pairs of parameter sets to compare, which is the limit; every two sets in "
            "a group make a pair, so split the sets into smaller groups"
        )
    members = [np.flatnonzero(group == index) for index in range(len(sizes))]
    first, second = np.hstack([each[np.array(np.triu_indices(len(each), 1))] for each in members])
    first, second = (each[cost[first] != cost[second]] for each in (first, second))
    if not len(first):
        raise InputError(
            "no group (the sets of one wearer, day and speed) has two parameter sets with different costs, so there "
            "is no pair to train on"
        )
    return Pairs(inputs, sets[first] - sets[second], cost[first] < cost[second], group[first], origin)


def pair_scores(log_odds: Doubles, groups: NDArray[np.intp]) -> dict[str, float]:
    """A tie counts as half right. The standard error takes groups, not pairs, as independent."""
    right = (np.sign(log_odds) + 1) / 2
    count = len(np.unique(groups))
    spread = np.sum(np.bincount(groups, right - right.mean()) ** 2)
    return {
        "accuracy": float(right.mean()),
        "standard_error": float(np.sqrt(spread * count / (count - 1)) / len(right)) if count > 1 else np.nan,
        "log_loss": float(np.logaddexp(0, -log_odds).mean()),
    }


def pair_summary(scores: Mapping[str, Mapping[str, float]]) -> str:
    own = scores["ranker"]
    error = f" (standard error {own['standard_error']:.3f})" if np.isfinite(own["standard_error"]) else ""
    return f"accuracy {own['accuracy']:.3f}{error}, log loss {own['log_loss']:.3f}"
