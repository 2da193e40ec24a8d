"""Which of a cart's columns hold VO2 and VCO2. Where labels leave a choice, physiology makes it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from exo_runtime.contracts.signals import MASS_RANGE_KG
from exo_runtime.effort.rows import Doubles, TooLittleDataError
from exo_runtime.errors import InputError
from exo_runtime.readers.carts.labels import GAS_UNITS, PER_KG
from exo_runtime.readers.carts.units import USUAL_ML_S, gas_ml_s
from exo_runtime.readers.tables.cells import Cell, numbers

# Of a whole file's median. One breath, or a few, can lie much further out.
_POSSIBLE_RER, _POSSIBLE_BRIEF_RER, _BRIEF_ROWS = (0.5, 1.7), (0.2, 4.0), 10
_MOST_ML_S = 1000.0  # ten times anyone's: a code for a missing value, or a slip of the decimal mark
_STEADY_RATIO = 0.05  # two columns of one quantity differ from proportion by rounding alone


class Candidate(NamedTuple):
    position: int
    cells: Sequence[Cell]
    unit: str | None  # as the user or the file states it


class Gas(NamedTuple):
    position: int
    ml_s: Doubles
    unit: str
    notes: list[str]


def choose_gases(vo2: Sequence[Candidate], vco2: Sequence[Candidate], mass_kg: float | None) -> tuple[Gas, Gas | None]:
    """The first pair that could be a person's. If there is none, the first reason why not is raised."""
    problems: list[InputError] = []
    oxygens = _readings(vo2, "VO2", mass_kg, problems)
    oxygens.sort(key=lambda gas: not USUAL_ML_S[0] <= _typical(gas.ml_s) <= USUAL_ML_S[1])
    vco2 = [each for each in vco2 if (numbers(each.cells) > 0).any()]  # a cart without that sensor writes zeros
    for oxygen in oxygens:
        if not vco2:
            return oxygen, None
        unclear: list[InputError] = []
        dioxides = _readings(vco2, "VCO2", mass_kg, unclear)
        if unclear:  # it most likely shares VO2's unit, which the ratio then bears out or not
            alike = [each._replace(unit=oxygen.unit) for each in vco2 if each.unit is None]
            note = f"VCO2 states no unit, and is taken to be in VO2's, {oxygen.unit}"
            dioxides += [gas._replace(notes=[note]) for gas in _readings(alike, "VCO2", mass_kg, [])]
        for dioxide in dioxides:
            try:
                require_possible_rer(oxygen.ml_s, dioxide.ml_s, f"VO2 in {oxygen.unit} and VCO2 in {dioxide.unit}")
            except InputError as error:
                unclear.append(error)
            else:
                return oxygen, dioxide
        problems = unclear + problems
    raise problems[0]


def require_possible_rer(vo2_ml_s: Doubles, vco2_ml_s: Doubles, origin: str) -> None:
    both = (vo2_ml_s > 0) & (vco2_ml_s > 0)
    low, high = _POSSIBLE_RER if both.sum() >= _BRIEF_ROWS else _POSSIBLE_BRIEF_RER
    if both.any() and not low <= (rer := float(np.median(vco2_ml_s[both] / vo2_ml_s[both]))) <= high:
        raise InputError(
            f"{origin} give a respiratory exchange ratio (RER) of {rer:.3g}, which is implausible; a column is per "
            "kg, in another unit or mislabelled, so put each gas column's unit in its label, as in vo2_ml_min"
        )


def _typical(values: Doubles) -> float:
    return float(np.median(values[values > 0]))


def _readings(candidates: Sequence[Candidate], label: str, kg: float | None, problems: list[InputError]) -> list[Gas]:
    found = []
    for each in candidates:
        notes: list[str] = []
        try:
            unit = each.unit or _unit_beside_per_kg(each, candidates, label, notes)
            ml_s, unit = gas_ml_s(each.cells, label, unit, kg, notes)
            ml_s = np.where(np.abs(ml_s) < _MOST_ML_S, ml_s, np.nan)
            if not (ml_s > 0).any():
                raise TooLittleDataError(f"{label} has no plausible value above zero; check the column and its unit")
            found.append(Gas(each.position, ml_s, unit, notes))
        except InputError as error:
            problems.append(error)
    return found


def _unit_beside_per_kg(own: Candidate, candidates: Sequence[Candidate], label: str, notes: list[str]) -> str | None:
    """The only unit in which this column is another one times a body mass."""
    fitting = set()
    for other in (each for each in candidates if each is not own and each.unit in (None, PER_KG)):
        values, per_kg = numbers(own.cells), numbers(other.cells)
        if (both := (values > 0) & (per_kg > 0)).sum() < 3:
            continue
        low, ratio, high = np.quantile(values[both] / per_kg[both], [0.25, 0.5, 0.75])
        fitting |= {
            unit
            for unit, scale in GAS_UNITS.items()
            if unit != PER_KG
            and high - low < _STEADY_RATIO * ratio
            and MASS_RANGE_KG[0] <= ratio * scale / GAS_UNITS[PER_KG] <= MASS_RANGE_KG[1]
            and USUAL_ML_S[0] <= _typical(values) * scale <= USUAL_ML_S[1]
            and abs(ratio - 1) > _STEADY_RATIO
        }
    if len(fitting) != 1:
        return None
    notes.append(f"{label} is taken to be in {min(fitting)}, since that matches the file's per-kg column")
    return min(fitting)
