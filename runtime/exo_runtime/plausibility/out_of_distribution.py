"""The out-of-distribution check: how far a movement is from a model's training data.

Training and the device both measure it here.
A movement is described by each input's mean and log spread over half a second. Its distance is Mahalanobis's from
the training data, or, for a model whose data is not known, the furthest that any input is outside its range.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from exo_runtime.body.relations import SAMPLE_HZ
from exo_runtime.body.series import Series
from exo_runtime.contracts import signals
from exo_runtime.contracts.model import ModelInterface
from exo_runtime.contracts.samples import Samples
from exo_runtime.errors import InputError
from exo_runtime.plausibility.check import UNPROVEN, PlausibilityCheck
from exo_runtime.plausibility.history import History

ROWS = round(0.5 * SAMPLE_HZ)
_QUIET = 0.1  # of an input's scale: spreads below this are all alike, so that a sensor's noise does not count
_MOST_MEAN, _MOST_SPREAD = 10.0, 20.0  # in the scales that the model normalises by
_TO_FADE, _TO_RETURN = 2, 5  # verdicts in a row


def describe(inputs: Series, center: Series, scale: Series) -> Series:
    """From [..., inputs, ROWS] to [..., 2 x inputs]."""
    means = np.add.reduce(inputs, -1) / inputs.shape[-1]
    away = inputs - means[..., None]
    spreads = np.sqrt(np.add.reduce(away * away, -1) / inputs.shape[-1]) / scale
    return np.concatenate([(means - center) / scale, np.log(spreads + _QUIET)], -1)


def range_familiarity(center: ArrayLike, scale: ArrayLike) -> dict[str, Any]:
    """For a model that came without its data."""
    return {"center": np.asarray(center, float).tolist(), "scale": np.abs(np.asarray(scale, float)).tolist()}


class Distance:
    """A stored measure, ready to use."""

    def __init__(self, stored: Any, input_count: int) -> None:
        try:
            self.center, self.scale = (np.array(stored[key], float).reshape(input_count) for key in ("center", "scale"))
            self.learnt = "covariance" in stored
            if self.learnt:
                self._mean, self._limit = np.array(stored["mean"], float).reshape(2 * input_count), stored["limit"]
                lower = np.zeros((2 * input_count, 2 * input_count))
                lower[np.tril_indices(len(lower))] = np.array(stored["covariance"].split(), float)
                self._covariance = lower + np.tril(lower, -1).T
            self.use(np.ones(input_count, bool))
            if not (self.scale.min() > 0 and np.isfinite(self.distances(np.zeros(2 * input_count))).all()):
                raise ValueError("impossible numbers")
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            fix = "run `exoloop train familiarity`"
            raise InputError(f"the model's out-of-distribution check is damaged ({error}); {fix}") from None

    def use(self, inputs: ArrayLike) -> None:
        """Judge by these inputs alone, as when a sensor is lost."""
        self._used = np.flatnonzero(np.tile(inputs, 2))
        if self.learnt:
            self._precision = np.linalg.inv(self._covariance[np.ix_(self._used, self._used)])

    def distances(self, described: Series) -> Series:
        """Over 1 is unfamiliar."""
        if not self.learnt:
            return np.asarray(np.maximum.reduce(self._outside(described), -1))
        away = (described - self._mean)[..., self._used]
        return np.asarray(np.sqrt(np.add.reduce(away.dot(self._precision) * away, -1) / len(self._used)) / self._limit)

    def oddest(self, described: Series) -> int:
        """The input that is least as it should be, given the others."""
        if self.learnt:
            oddness = np.abs((described - self._mean)[self._used] @ self._precision) / self._precision.diagonal() ** 0.5
        else:
            oddness = self._outside(described)
        return int(self._used[oddness.argmax()]) % len(self.center)

    def _outside(self, described: Series) -> Series:
        means, spreads = described[..., : len(self.center)], described[..., len(self.center) :]
        both = np.concatenate([np.abs(means) / _MOST_MEAN, np.exp(spreads) / _MOST_SPREAD], axis=-1)
        return both[..., self._used]


def input_signals(model: ModelInterface, side: str) -> list[str]:
    return [signals.channel(name).signal(side) for name in model.inputs]


class OutOfDistribution(PlausibilityCheck):
    every = 5
    objection = UNPROVEN

    def __init__(self, side: str, model: ModelInterface, mass_kg: float, samples: Samples, history: History) -> None:
        self.sides, self._history, self._lost = (side,), history, samples.lost
        self._measure, self._signals = Distance(model.familiarity, len(model.inputs)), input_signals(model, side)
        self._gains = np.array([[signals.channel(name).input_gain(side, mass_kg)] for name in model.inputs])
        self._values, self._slot = samples.values, samples.add(f"{side}_unfamiliarity")
        self._without: Sequence[str] = []
        self._odd, self._usual = 0, _TO_RETURN - 1  # so that a movement that starts familiar need not wait

    def step(self, now_s: float) -> None:
        if self._history.count < ROWS:
            return
        measure = self._measure
        if (lost := [name for feed in self._lost for name in feed.spec.signals]) != self._without:
            self._without = lost
            measure.use([name not in lost for name in self._signals])
        described = describe(self._history.block(self._signals, ROWS) * self._gains, measure.center, measure.scale)
        distance = self._values[self._slot] = float(measure.distances(described))
        self._odd, self._usual = (0, self._usual + 1) if distance <= 1 else (self._odd + 1, 0)
        if self._usual >= _TO_RETURN:
            self.objection = ""
        elif self._odd >= _TO_FADE and self.objection in ("", UNPROVEN):
            oddest = self._signals[measure.oddest(described)]
            self.objection = f"the model was not trained on such movement; the most unusual signal is {oddest}"
