"""A feature model as ONNX graphs that compute the features too, checked against the training code."""

from exo_export.features.files import feature_estimates, write_feature_files, write_graphs

__all__ = ["feature_estimates", "write_feature_files", "write_graphs"]
