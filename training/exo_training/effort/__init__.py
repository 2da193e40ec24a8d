"""Training and scoring of the ranker and the metabolic estimator, on the runtime's own feature code."""

from typing import TYPE_CHECKING

from exo_runtime.contracts.public import on_first_use

if TYPE_CHECKING:
    from exo_training.effort.gaussian_process import fit_metabolic
    from exo_training.effort.lasso import fit_ranker

__all__ = ["fit_metabolic", "fit_ranker"]
__getattr__ = on_first_use(__name__, {"fit_metabolic": "gaussian_process", "fit_ranker": "lasso"})
