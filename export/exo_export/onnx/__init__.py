"""A model as ONNX graphs, checked against PyTorch."""

from exo_export.onnx.check import STREAM, WINDOW, write_graphs

__all__ = ["STREAM", "WINDOW", "write_graphs"]
