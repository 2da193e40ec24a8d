"""Data sets, models and scores. Each name is imported on first use, so that reading data does not load torch."""

from typing import TYPE_CHECKING

from exo_runtime.contracts.public import on_first_use

if TYPE_CHECKING:
    from exo_training.features.model import load_feature_model
    from exo_training.features.train import FeatureSettings, train_features
    from exo_training.gait.scores import evaluate_gait
    from exo_training.gait.settings import GaitSettings
    from exo_training.gait.train import train_gait
    from exo_training.moments.checkpoint import import_checkpoint
    from exo_training.moments.prepare import network_inputs
    from exo_training.moments.scores import evaluate, stream_estimates, torch_estimates
    from exo_training.moments.settings import TrainingSettings
    from exo_training.moments.train import train_moments
    from exo_training.networks.tcn import torch_module
    from exo_training.studies.run import run_study
    from exo_training.studies.sizes import study_size
    from exo_training.studies.study import Choices

__all__ = [
    "Choices",
    "FeatureSettings",
    "GaitSettings",
    "TrainingSettings",
    "evaluate",
    "evaluate_gait",
    "import_checkpoint",
    "load_feature_model",
    "network_inputs",
    "run_study",
    "stream_estimates",
    "study_size",
    "torch_estimates",
    "torch_module",
    "train_features",
    "train_gait",
    "train_moments",
]

_MODULES = {
    "GaitSettings": "gait.settings",
    "evaluate_gait": "gait.scores",
    "train_gait": "gait.train",
    "Choices": "studies.study",
    "study_size": "studies.sizes",
    "run_study": "studies.run",
    "load_feature_model": "features.model",
    "FeatureSettings": "features.train",
    "train_features": "features.train",
    "TrainingSettings": "moments.settings",
    "evaluate": "moments.scores",
    "import_checkpoint": "moments.checkpoint",
    "network_inputs": "moments.prepare",
    "stream_estimates": "moments.scores",
    "torch_estimates": "moments.scores",
    "torch_module": "networks.tcn",
    "train_moments": "moments.train",
}
__getattr__ = on_first_use(__name__, _MODULES)
