"""A feature model is scored exactly as a network is."""

from collections.abc import Collection, Iterable
from typing import Any

from exo_training.data import DataSet
from exo_training.features.model import FeatureModel
from exo_training.moments.scores import evaluate_with


def evaluate_features(
    model: FeatureModel, data: DataSet, subjects: Iterable[str] | None = None, without: Collection[str] = ()
) -> dict[str, Any]:
    return evaluate_with(model.estimates, model.interface, data, subjects, without)
