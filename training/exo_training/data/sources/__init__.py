"""Data in other layouts than ours. A mapping describes each, and the public sets' mappings are built in."""

from exo_training.data.sources.opening import LAYOUTS, is_foreign_trial, open_foreign

__all__ = ["LAYOUTS", "is_foreign_trial", "open_foreign"]
