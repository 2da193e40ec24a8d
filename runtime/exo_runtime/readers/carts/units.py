"""Columns in seconds and mL/s. A unit that is not stated is worked out only if no other could fit, and is reported."""

from collections.abc import Sequence

import numpy as np

from exo_runtime.effort.rows import Doubles, TooLittleDataError
from exo_runtime.errors import InputError
from exo_runtime.readers.carts.labels import GAS_UNITS, PER_KG, TIME_UNITS
from exo_runtime.readers.tables.cells import Cell, clock_s, numbers, unwrap_clock

CLOCK = "clock"
_USUAL_STEP_S, _POSSIBLE_STEP_S = (0.8, 61.0), (0.01, 900.0)  # from a quick breath to a minute's average
USUAL_ML_S, _POSSIBLE_ML_S = (2.3, 110.0), (1.1, 150.0)  # from lying still to the best athlete
_LONGEST_TEST_S = 5 * 3600.0
_ANY_MASS_KG = 70.0
_MOST_STAGES = 12  # rows of a table that gives each stage of a test, minutes apart


def _step(times: Doubles) -> float:
    steps = np.diff(times)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else np.nan


def times_s(cells: Sequence[Cell], stated: str | None, given: str | None, notes: list[str]) -> tuple[Doubles, str]:
    """Also the unit. `stated` is the file's, and `given` the user's."""
    clock = np.array([clock_s(cell) for cell in cells])
    if np.isfinite(clock).sum() * 2 >= len(cells):
        clock[numbers(cells) == 0] = 0.0
        return unwrap_clock(_as_typed(clock, cells, given, notes)), CLOCK
    values = numbers(cells, large=(given or stated) == "ms")
    unit, step = given or stated, _step(values)
    if unit is None or (not given and _outside(step * TIME_UNITS[unit], _POSSIBLE_STEP_S)):
        fitting = [
            name
            for name, scale in TIME_UNITS.items()
            if name != "h"
            and _USUAL_STEP_S[0] <= step * scale <= _USUAL_STEP_S[1]
            and step * scale * len(values) <= _LONGEST_TEST_S
        ]
        unit = _only(fitting, step, "time goes in steps of", "time_s", "--time-unit", notes)
    time_s = values * TIME_UNITS[unit]
    return _as_typed(time_s.round(3), cells, given, notes) if unit == "day" else time_s, unit


def _only(fitting: Sequence[str], size: float, seen: str, example: str, option: str, notes: list[str]) -> str:
    if len(fitting) != 1:
        kind = TooLittleDataError if np.isnan(size) else InputError
        raise kind(f"{seen} {size:.3g}, in no clear unit; label it, as in {example}, or give {option}")
    notes.append(f"{seen} {size:.3g}, so its unit is taken to be {fitting[0]}; if not, give {option}")
    return fitting[0]


def _outside(value: float, limits: tuple[float, float]) -> bool:
    return value < limits[0] or value > limits[1]


def _as_typed(clock: Doubles, cells: Sequence[Cell], given: str | None, notes: list[str]) -> Doubles:
    """Excel takes m:ss for h:mm. It stores all of them so, and saves as text those from 24:00 on as 24:00:00."""
    colons = np.array([cell.count(":") or 2 if isinstance(cell, str) else 2 for cell in cells])
    long = (colons == 2) & np.isfinite(clock)
    if given == "day" or not long.any() or (clock[long] % 60 > 0.01).any():
        return clock
    steps_s, step_s = np.diff(clock[long]), _step(clock[long])
    late = (colons == 1).any() and clock[long].min() >= TIME_UNITS["day"]
    # Whole minutes can also be true: of averages a minute long, or of a test's few stages.
    stages = len(steps_s) < 2 or (np.ptp(steps_s) == 0 and steps_s[0] < 300 and len(steps_s) < _MOST_STAGES)
    too_slow = step_s > _USUAL_STEP_S[1]
    if late or (too_slow and not stages) or (len(steps_s) > _MOST_STAGES and np.ptp(clock[long]) > _LONGEST_TEST_S):
        notes.append(
            "times are stored as h:mm, but look like m:ss and are read that way; "
            "if they are hours, give --time-unit day"
        )
        return np.where(long, clock / 60, clock)
    if too_slow:
        notes.append(f"rows are {step_s:g} s apart; if Excel has taken m:ss for h:mm, export the times as text")
    return clock


def gas_ml_s(
    cells: Sequence[Cell], label: str, unit: str | None, mass_kg: float | None, notes: list[str]
) -> tuple[Doubles, str]:
    values = numbers(cells, large=unit == "ml/min")
    # A cart writes zeros until the mask is on.
    typical = float(np.median(values[values > 0])) if (values > 0).any() else np.nan

    def scale(name: str, kg: float) -> float:
        return GAS_UNITS[name] * (kg if name == PER_KG else 1.0)

    if unit is None:
        fitting = [name for name in GAS_UNITS if not _outside(typical * scale(name, _ANY_MASS_KG), USUAL_ML_S)]
        unit = _only(fitting, typical, f"{label} is about", "vo2_ml_s", "--gas-unit", notes)
    if unit == PER_KG and mass_kg is None:
        raise InputError(f"{label} is per kg, and the file states no body mass; give --mass KG")
    to_ml_s = scale(unit, mass_kg or 1.0)
    if (values > 0).sum() >= 10 and _outside(typical * to_ml_s, _POSSIBLE_ML_S):
        fix = "it may be per kg or in another unit, so correct its label, or give --gas-unit"
        raise InputError(f"{label} of {typical:.3g} {unit} is not possible for a person; {fix}")
    return values * to_ml_s, unit
