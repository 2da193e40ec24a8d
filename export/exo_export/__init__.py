"""ONNX graphs and bundles."""

from exo_export.bundle import ExportReport, export_bundle

__all__ = ["ExportReport", "export_bundle"]
