"""ZAN's files, which list their columns in one section and their breaths in another, as an ordinary table."""

import re

from exo_runtime.readers.tables.cells import Cell, is_number, numbers
from exo_runtime.readers.tables.sheets import Row, Sheet

_UNITS = {"zeit": "s", "time": "s", "vo2": "l/min", "vco2": "l/min"}  # once divided by the column's factor
_MOST_STRAYS_FRACTION = 0.1


def from_zan(sheet: Sheet) -> Sheet:
    """Any other sheet is returned as it is."""
    listed = [row for row in sheet.rows if re.fullmatch(r"P=\d+", str(row.at(0))) and row.at(2) != ""]
    if not listed or not any(str(row.at(0)).casefold() == "[data]" for row in sheet.rows):
        return sheet
    names, factors = [str(row.at(2)) for row in listed], numbers([row.at(1) for row in listed]).tolist()
    labels = [f"{name} {_UNITS.get(name.casefold(), '')}" for name in names]
    used = {at: factors[at] for at, name in enumerate(names) if name.casefold() in _UNITS and factors[at] > 0}

    def cells(row: Row) -> list[Cell]:
        values = list(row.cells[1:])
        for at, factor in used.items():
            if at < len(values) and is_number(values[at]):
                values[at] = float(numbers([values[at]], ".")[0]) / factor
        return values

    breaths = [Row(row.number, cells(row)) for row in sheet.rows if re.match(r"B\d+=", str(row.at(0)))]
    masses = [row for row in sheet.rows if re.fullmatch(r"(?i)(gewicht|weight)=\d+(\.\d+)?", str(row.at(0)))]
    person = [Row(row.number, [",".join(map(str, row.cells)).rstrip(",") + " kg"]) for row in masses]
    return Sheet(sheet.path, None, [*person, Row(listed[0].number, labels), *_without_strays(breaths)], sheet.separator)


def _without_strays(breaths: list[Row]) -> list[Row]:
    """Some files end in a few old rows from the cart's memory. Time is the first column."""
    times_s = [cell if isinstance(cell := row.at(0), float) else 0.0 for row in breaths]
    end = len(times_s) - times_s[::-1].index(max(times_s)) if breaths else 0
    return breaths[:end] if len(breaths) - end <= _MOST_STRAYS_FRACTION * len(breaths) else breaths
