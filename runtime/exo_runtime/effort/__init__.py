"""Measures of a wearer's effort, in numpy alone: the ranker, the metabolic estimator and respirometry."""

from exo_runtime.effort.carts import read_cart
from exo_runtime.effort.imu_features import MetabolicInputs, body_mass_index
from exo_runtime.effort.metabolic import MetabolicModel
from exo_runtime.effort.ranker import Ranker, RankerInputs, summed_probabilities
from exo_runtime.effort.respirometry import Breaths, FirstOrder, brockway_w, energy_j, fit_first_order, time_average
from exo_runtime.effort.rows import Rows, TooLittleDataError
from exo_runtime.effort.stored import load_metabolic, load_ranker, save_metabolic, save_ranker
from exo_runtime.effort.weighted_sum import Effort, interaction_nm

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
