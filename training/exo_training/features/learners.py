"""The paper's two regressors, fitted by XGBoost and scikit-learn and then held as plain arrays."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exo_runtime.contracts.network import Floats

DEPTH = 6
HIDDEN = (10, 10)
_LEAVES = 2**DEPTH
_CHUNK_ROWS = 1024
_FEW_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Trees:
    """Each is filled out to its full depth. Node n leads to 2n + 1 below its threshold, and otherwise to 2n + 2."""

    columns: NDArray[np.int32]  # [trees, 63]
    thresholds: Floats  # [trees, 63]
    leaves: Floats  # [trees, 64]; an estimate is the sum of one from each tree

    @classmethod
    def fit(cls, x: Floats, y: Floats, rounds: int, seed: int) -> "Trees":
        import xgboost

        bins, start = (64 if len(x) < _FEW_ROWS else 256), float(np.float32(y.mean()))
        settings = {"max_depth": DEPTH, "eta": min(0.3, 10 / rounds), "max_bin": bins, "base_score": start}
        table = xgboost.QuantileDMatrix(x, y, max_bin=bins, nthread=1)
        return cls.from_booster(xgboost.train({**settings, "nthread": 1, "seed": seed}, table, rounds), start)

    @classmethod
    def from_booster(cls, booster: Any, start: float) -> "Trees":
        trees = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]["trees"]
        left, right, column, value = (
            np.concatenate([tree[key] for tree in trees])
            for key in ("left_children", "right_children", "split_indices", "split_conditions")
        )
        roots = np.cumsum([0] + [len(tree["left_children"]) for tree in trees])[:-1, None]
        levels = [roots]
        for _ in range(DEPTH):  # a leaf above the last level stands for both of its children
            nodes = levels[-1]
            children = [np.where(left[nodes] < 0, nodes, roots + side[nodes]) for side in (left, right)]
            levels.append(np.stack(children, axis=2).reshape(len(trees), -1))
        splits, leaves = np.hstack(levels[:-1]), value[levels[-1]]
        leaves[0] += start
        return cls(column[splits].astype(np.int32), value[splits].astype(np.float32), leaves.astype(np.float32))

    def predict(self, x: Floats) -> Floats:
        estimates, trees = np.empty(len(x), np.float32), np.arange(len(self.leaves))
        for start in range(0, len(x), _CHUNK_ROWS):
            part = x[start : start + _CHUNK_ROWS]
            nodes, firsts = np.zeros((len(part), len(trees)), np.intp), np.arange(len(part))[:, None] * x.shape[1]
            for _ in range(DEPTH):
                places = nodes + trees * (_LEAVES - 1)
                nodes = 2 * nodes + 2 - (part.take(firsts + self.columns.take(places)) < self.thresholds.take(places))
            estimates[start : start + _CHUNK_ROWS] = self.leaves[trees, nodes - (_LEAVES - 1)].sum(axis=1)
        return estimates

    def fits(self, width: int) -> bool:
        count = len(self.leaves)
        shaped = self.columns.shape == self.thresholds.shape == (count, _LEAVES - 1) and self.leaves.shape[1:] == (
            _LEAVES,
        )
        whole = self.columns.dtype.kind == "i"
        return bool(count and shaped and whole and self.columns.min() >= 0 and self.columns.max() < width)


@dataclass(frozen=True, eq=False)
class Tanh:
    """Two hidden layers of ten, on standardised features."""

    center: Floats
    scale: Floats
    weight1: Floats  # [features, 10]
    bias1: Floats
    weight2: Floats
    bias2: Floats
    weight3: Floats  # [10, 1]
    bias3: Floats

    @classmethod
    def fit(cls, x: Floats, y: Floats, rounds: int, seed: int) -> "Tanh":
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.neural_network import MLPRegressor

        center, spread = x.mean(axis=0, dtype=np.float64), x.std(axis=0, dtype=np.float64)
        scale = np.where(spread > 1e-6 * np.maximum(np.abs(center), 1), spread, 1)
        network = MLPRegressor(
            hidden_layer_sizes=HIDDEN, activation="tanh", solver="lbfgs", max_iter=2 * rounds, random_state=seed
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # it is stopped early on purpose
            network.fit((x - center) / scale, y.astype(np.float64))
        layers = [part for layer in zip(network.coefs_, network.intercepts_, strict=True) for part in layer]
        return cls(*(part.astype(np.float32) for part in (center, scale, *layers)))

    def predict(self, x: Floats) -> Floats:
        hidden = np.tanh((x - self.center) / self.scale @ self.weight1 + self.bias1)
        return np.asarray(np.tanh(hidden @ self.weight2 + self.bias2) @ self.weight3 + self.bias3)[:, 0]

    def fits(self, width: int) -> bool:
        first, second = HIDDEN
        shapes = [(width,), (width,), (width, first), (first,), (first, second), (second,), (second, 1), (1,)]
        return [part.shape for part in vars(self).values()] == shapes and bool(self.scale.all())


Learner = Trees | Tanh
LEARNERS: Mapping[str, type[Learner]] = {"xgboost": Trees, "network": Tanh}
