"""Fits the metabolic estimator. Its settings are chosen, and it is scored, on people who are left out."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg
from scipy.spatial.distance import cdist

from exo_runtime.effort import MetabolicInputs, MetabolicModel
from exo_runtime.effort.rows import Doubles
from exo_runtime.errors import InputError
from exo_training.effort.agreement import Names, agreement, metabolic_scores

MAX_POINTS = 2000  # that a model keeps: a fit takes the cube of this
_CHOICE_POINTS = 500


class Covariance(NamedTuple):
    length: float  # in units of the z-scores' typical distance from their mean
    noise_w_kg: float  # the labels' standard deviation about the truth
    bmi_weight: float  # BMI all but names the person, so at full weight the model can learn people by heart


PAPER_KERNELS = tuple(Covariance(length, 0.15, 1.0) for length in (1.0, 4.0))  # it gives no length scale
KERNELS = tuple(Covariance(*pair, weight) for weight in (1.0, 0.3) for pair in ((1.0, 0.15), (4.0, 0.15), (1.0, 1.0)))


@dataclass(frozen=True, eq=False)
class CandidateWindows:
    """The same windows, as each candidate's inputs see them."""

    features: Mapping[MetabolicInputs, Doubles]
    w_kg: Doubles
    subjects: Names
    tasks: Names

    def where(self, kept: NDArray[np.bool_] | NDArray[np.intp]) -> "CandidateWindows":
        features = {inputs: each[kept] for inputs, each in self.features.items()}
        return CandidateWindows(features, self.w_kg[kept], self.subjects[kept], self.tasks[kept])

    def thinned(self, most: int) -> "CandidateWindows":
        """Evenly: neighbouring windows say much the same."""
        count = len(self.w_kg)
        return self.where(np.arange(most) * count // most) if count > most else self


def fit_metabolic(
    features: ArrayLike,
    w_kg: ArrayLike,
    subjects: ArrayLike,
    inputs: MetabolicInputs,
    origin: Mapping[str, Any] | None = None,
) -> MetabolicModel:
    """Fit the metabolic estimator to each window's features, measured rate and subject."""
    rows, measured, names = np.asarray(features, np.float64), np.asarray(w_kg, np.float64), np.asarray(subjects, str)
    if not (len(measured) and rows.shape == (len(measured), len(inputs.names)) and names.shape == measured.shape):
        raise InputError(
            f"each window of training data needs {len(inputs.names)} features, one measured metabolic rate and one "
            "subject's name"
        )
    if not (np.isfinite(rows[:, :-1]).all() and np.isfinite(measured).all() and (measured > 0).all()):
        raise InputError("the windows' features must be finite, and their metabolic rates positive")
    return train_metabolic(
        CandidateWindows({inputs: rows}, measured, names, np.full(len(names), "all")), KERNELS, origin
    )[0]


def train_metabolic(
    windows: CandidateWindows, kernels: Sequence[Covariance] = KERNELS, origin: Mapping[str, Any] | None = None
) -> tuple[MetabolicModel, Doubles | None]:
    """Also gives each window's estimate by a model that was chosen and fitted without its subject, if there are two."""
    inputs, kernel = _choose(windows, kernels)
    names = np.unique(windows.subjects)
    facts = {"training_subjects": names.tolist(), "windows": len(windows.w_kg), "kernel": kernel._asdict()}
    model = replace(_fit(windows, inputs, kernel), origin={**(origin or {}), **facts})
    if len(names) < 2:
        return model, None
    estimates = np.empty_like(windows.w_kg)
    for left_out in windows.subjects == names[:, None]:
        rest = windows.where(~left_out)
        other = _fit(rest, *_choose(rest, kernels))
        estimates[left_out] = other.predict(windows.features[other.inputs][left_out])
    validation = agreement(estimates, windows.w_kg, by_subject=windows.subjects, by_task=windows.tasks)
    return replace(model, validation=validation), estimates


def _choose(windows: CandidateWindows, kernels: Sequence[Covariance]) -> tuple[MetabolicInputs, Covariance]:
    """The least MAPE, leaving one subject out. The first candidate wins a tie, and stands if there is one subject."""
    few, candidates = windows.thinned(_CHOICE_POINTS), list(itertools.product(windows.features, kernels))
    people = [np.flatnonzero(few.subjects == name) for name in np.unique(few.subjects)]

    def mape(candidate: tuple[MetabolicInputs, Covariance]) -> float:
        model, inverse = _solve(few, *candidate)
        estimates = few.w_kg.copy()
        for own in people:  # a block of the inverse gives what a fit without those rows would miss them by
            estimates[own] -= np.linalg.solve(inverse[np.ix_(own, own)], model.weights[own])
        return metabolic_scores(estimates, few.w_kg)["mape"]

    return min(candidates, key=mape) if len(people) > 1 else candidates[0]


def _fit(windows: CandidateWindows, inputs: MetabolicInputs, kernel: Covariance) -> MetabolicModel:
    return _solve(windows.thinned(MAX_POINTS), inputs, kernel)[0]


def _solve(windows: CandidateWindows, inputs: MetabolicInputs, kernel: Covariance) -> tuple[MetabolicModel, Doubles]:
    """The model, and the inverse of its covariance."""
    features = np.ma.masked_invalid(windows.features[inputs])  # only BMI can be unknown
    center, spread = features.mean(axis=0).filled(0.0), features.std(axis=0).filled(0.0)
    # A feature that never varied says nothing, and must not push a new wearer away from every point.
    scale = np.where(spread > 1e-9, spread, 1e9) * kernel.length * math.sqrt(len(center))
    scale[-1] /= kernel.bmi_weight
    points = ((features - center) / scale).filled(0.0)
    mean_w_kg, variance = float(windows.w_kg.mean()), max(float(windows.w_kg.var()), 1e-6)
    covariance = np.exp(-cdist(points, points)) + kernel.noise_w_kg**2 / variance * np.eye(len(points))
    lower = linalg.lapack.dpotri(linalg.cholesky(covariance, lower=True, check_finite=False), lower=True)[0]
    inverse = lower + np.tril(lower, -1).T
    return MetabolicModel(inputs, center, scale, points, inverse @ (windows.w_kg - mean_w_kg), mean_w_kg), inverse
