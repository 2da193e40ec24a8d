"""Measures of a wearer's effort, in numpy alone: the ranker, the metabolic estimator and respirometry."""

from typing import TYPE_CHECKING

from exo_runtime.contracts.public import on_first_use
from exo_runtime.effort.imu_features import MetabolicInputs, body_mass_index
from exo_runtime.effort.metabolic import MetabolicModel
from exo_runtime.effort.ranker import Ranker, RankerInputs, summed_probabilities
from exo_runtime.effort.respirometry import Breaths, FirstOrder, brockway_w, energy_j, fit_first_order, time_average
from exo_runtime.effort.rows import Rows, TooLittleDataError
from exo_runtime.effort.stored import load_metabolic, load_ranker, save_metabolic, save_ranker
from exo_runtime.effort.weighted_sum import Effort, interaction_nm

if TYPE_CHECKING:
    from exo_runtime.readers.carts import read_cart

# The control process loads this package, and has no use for the readers of spreadsheets.
__getattr__ = on_first_use("exo_runtime", {"read_cart": "readers.carts"})
__all__ = [
    "Breaths",
    "Effort",
    "FirstOrder",
    "MetabolicInputs",
    "MetabolicModel",
    "Ranker",
    "RankerInputs",
    "Rows",
    "TooLittleDataError",
    "body_mass_index",
    "brockway_w",
    "energy_j",
    "fit_first_order",
    "interaction_nm",
    "load_metabolic",
    "load_ranker",
    "read_cart",
    "save_metabolic",
    "save_ranker",
    "summed_probabilities",
    "time_average",
]
