"""The pairwise ranker of Slade 2022: which of two control laws costs less, judged from how the joint moves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from exo_runtime.effort.rows import Doubles, Rows, TooLittleDataError, columns
from exo_runtime.errors import InputError

MAX_BINS = 200
_STRIDE_SPREAD = 1.5  # ours: a stride this many times longer or shorter than the median is a pause or a misstep


@dataclass(frozen=True)
class RankerInputs:
    """The features of one parameter set: each signal's mean in each bin of the stride, then the parameters."""

    signals: tuple[str, ...] = ("left_ankle_encoder_rad", "left_ankle_encoder_rad_s")
    strides: str = "left_gait_strides"  # a signal that counts heel strikes
    parameters: tuple[str, ...] = ("peak_nm_kg", "peak_phase", "rise", "fall")
    bins: int = 30
    skip_strides: int = 6  # in which the wearer is still adapting

    def __post_init__(self) -> None:
        if not (self.signals and 1 <= self.bins <= MAX_BINS and self.skip_strides >= 0):
            raise InputError(
                "the settings of the ranker (the model that compares parameter sets by effort) are invalid: it needs "
                f"at least one signal, 1 to {MAX_BINS} bins (equal parts of the stride), and 0 or more strides to "
                "skip at the start (skip_strides)"
            )

    @property
    def needs(self) -> tuple[str, ...]:
        return (*self.signals, self.strides)

    @property
    def names(self) -> tuple[str, ...]:
        return (*(f"{signal}[{index}]" for signal in self.signals for index in range(self.bins)), *self.parameters)

    def features(self, rows: Rows, parameters: Mapping[str, float]) -> Doubles:
        """`rows` begin with the trial. What precedes their first heel strike counts as the first stride."""
        if missing := [name for name in self.parameters if not math.isfinite(parameters.get(name, math.nan))]:
            raise InputError(f"the ranker needs {', '.join(missing)}; it was given {', '.join(parameters)}")
        table = columns(rows, self.needs)
        strides = self._steady_strides(table[:, :-1], table[:, -1])
        profile = np.mean([_binned(stride, self.bins) for stride in strides], axis=0)
        return np.concatenate([profile.T.ravel(), [parameters[name] for name in self.parameters]])

    def _steady_strides(self, values: Doubles, count: Doubles) -> list[Doubles]:
        # The two ends are not known to be whole strides.
        pieces = np.split(values, np.flatnonzero(np.diff(count) > 0) + 1)
        strides = [each for each in pieces[max(self.skip_strides, 1) : -1] if np.isfinite(each).all()]
        if not strides:
            raise TooLittleDataError(
                f"{len(pieces) - 1} heel strikes give no whole stride without gaps once the first "
                f"{self.skip_strides} are dropped; walk for longer with each parameter set"
            )
        usual = np.quantile([len(each) for each in strides], 0.5, method="lower")
        return [each for each in strides if usual / _STRIDE_SPREAD <= len(each) <= usual * _STRIDE_SPREAD]


def _binned(stride: Doubles, bins: int) -> Doubles:
    """[bins, signals]. A sample that straddles two bins is shared between them, so that any rate will do."""
    ticks = np.arange(len(stride) + 1)
    edges = np.linspace(0, len(stride), bins + 1)
    integrals = [np.interp(edges, ticks, np.concatenate([[0.0], signal.cumsum()])) for signal in stride.T]
    return np.diff(np.transpose(integrals), axis=0) * (bins / len(stride))


@dataclass(frozen=True, eq=False)
class Ranker:
    """Logistic regression on the difference of two parameter sets' features, with no intercept, for symmetry."""

    inputs: RankerInputs
    weights: Doubles
    origin: Mapping[str, Any] = field(default_factory=dict)  # what it was trained on, and the settings
    validation: Mapping[str, Any] = field(default_factory=dict)  # its scores on held-out parameter sets

    def __post_init__(self) -> None:
        if self.weights.shape != (len(self.inputs.names),) or not np.isfinite(self.weights).all():
            raise ValueError("it needs one finite weight per feature")

    def utility(self, features: ArrayLike) -> Doubles:
        """Higher is better. The difference of two is the log odds that the first set costs less."""
        return np.asarray(features, np.float64) @ self.weights

    def probabilities(self, features: ArrayLike) -> Doubles:
        """[i, j] is the probability that parameter set i costs less than set j."""
        utility = self.utility(features)
        return 0.5 + 0.5 * np.tanh((utility[:, None] - utility) / 2)  # the logistic function, with no overflow

    def scores(self, features: ArrayLike) -> Doubles:
        """Higher is better."""
        return summed_probabilities(self.probabilities(features))

    def rank(self, features: ArrayLike) -> NDArray[np.intp]:
        """The parameter sets' indices, best first."""
        return np.argsort(-self.scores(features), kind="stable")


def summed_probabilities(probabilities: ArrayLike) -> Doubles:
    """Each parameter set's score. Only [i, j] with i < j is read: the reverse of a pair is its complement."""
    forward = np.asarray(probabilities, np.float64)
    return np.asarray(np.triu(forward, 1).sum(axis=1) + np.triu(1 - forward, 1).sum(axis=0))
