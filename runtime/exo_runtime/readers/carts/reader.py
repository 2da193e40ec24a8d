"""Finds the table of breaths among a cart's titles, side panels and trailers, and reads it."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from exo_runtime.effort.respirometry import Breaths
from exo_runtime.effort.rows import Doubles, TooLittleDataError
from exo_runtime.errors import InputError, suggest
from exo_runtime.readers.carts.gases import Candidate, choose_gases, require_possible_rer
from exo_runtime.readers.carts.labels import PER_KG, VO2_LABEL, Column, find_columns, find_mass_kg, is_header, is_k5
from exo_runtime.readers.carts.units import times_s
from exo_runtime.readers.carts.zan import from_zan
from exo_runtime.readers.tables.cells import SPACES, Cell, clock_s, is_number, numbers, unnamed_cells
from exo_runtime.readers.tables.files import UnfinishedFileError
from exo_runtime.readers.tables.sheets import Row, Sheet, read_sheets

_UNIT_ROWS = 4
_PANEL_ROWS = 30  # COSMED puts the person's details beside the table's first rows
_JITTER_S = 5.0
_MOST_RER = 200.0  # more is a code for a missing value; less may be per cent, which is refused


@dataclass(frozen=True)
class _Table:
    sheet: Sheet
    header: Row
    columns: dict[str, list[Column]]
    body: list[Row]  # down to the next table

    def cells(self, quantity: str, rows: Sequence[Row]) -> list[Cell]:
        return [row.at(self.columns[quantity][0].position) for row in rows]

    def timed(self, row: Row) -> bool:
        return _is_time(row.at(self.columns["time"][0].position))

    def measured(self, row: Row) -> bool:
        return any(is_number(row.at(column.position)) for column in self.columns["vo2"])

    @property
    def samples(self) -> list[Row]:
        return [row for row in self.body if self.measured(row) and self.timed(row)]


def read_cart(
    path: Path | str,
    growing: bool = False,
    *,
    sheet: str | None = None,
    time_unit: str | None = None,
    gas_unit: str | None = None,
    mass_kg: float | None = None,
) -> Breaths:
    """Read a metabolic cart's export. A `growing` one may end in half a line, or have no breaths yet.

    The other arguments overrule what the file states.
    """
    try:
        sheets = [from_zan(each) for each in read_sheets(Path(path), VO2_LABEL, growing)]
        table, notes = _choose(Path(path), sheets, sheet)
        return _breaths(table, time_unit, gas_unit, mass_kg, notes)
    except (TooLittleDataError, UnfinishedFileError) as error:
        if growing:
            return Breaths()
        raise TooLittleDataError(str(error)) from None


def _is_time(cell: Cell) -> bool:
    return is_number(cell) or math.isfinite(clock_s(cell))


def _tables(sheet: Sheet) -> Iterator[_Table]:
    starts = [index for index, row in enumerate(sheet.rows) if is_header(row)]
    table = None
    for start, end in itertools.pairwise([*starts, len(sheet.rows)]):
        header, body = sheet.rows[start], sheet.rows[start + 1 : end]
        if is_k5(header):  # this row gives each column's decimals
            body = [row for row in body if row.at(0) != "DEC"]
        columns = find_columns(header, body[:_UNIT_ROWS])
        if table and columns == table.columns:  # the labels come again on each page
            table.body.extend([header, *body])
        else:
            yield (table := _Table(sheet, header, columns, body))


def _choose(path: Path, sheets: list[Sheet], name: str | None) -> tuple[_Table, list[str]]:
    """The longest table, since the others are summaries."""
    if name is not None:
        names = [sheet.name for sheet in sheets if sheet.name]
        if name not in names:
            raise InputError(f"{path} has no sheet {name!r}; {suggest(name, names) if names else 'leave out --sheet'}")
        sheets = [sheet for sheet in sheets if sheet.name == name]
    tables = [table for sheet in sheets if sheet.separator != SPACES for table in _tables(sheet)]
    tables = tables or [table for sheet in sheets for table in _tables(sheet)]
    if not tables:
        raise TooLittleDataError(
            f"{path} has no row that labels both a time and VO2; export the breaths with those columns, "
            "or name them like time_s, vo2_ml_s and vco2_ml_s"
        )
    (count, best), *others = sorted(((len(table.samples), table) for table in tables), key=lambda pair: -pair[0])
    if not count:
        problem = "no row below has a time and a VO2; export the breaths, with units in the labels and not in the cells"
        raise TooLittleDataError(f"{best.sheet.place(best.header)}: {problem}")
    passed = [f"{table.sheet.place(table.header)} ({rows} rows)" for rows, table in others if rows]
    return best, [f"the longest table was read, and not that at {', '.join(passed[:3])}"] if passed else []


def _breaths(
    table: _Table, time_unit: str | None, gas_unit: str | None, mass_kg: float | None, notes: list[str]
) -> Breaths:
    sheet, rows = table.sheet, table.samples
    if sheet.name is None:
        _check_widths(table, rows)
    panel = [row for row in sheet.rows if row.number <= table.header.number + _PANEL_ROWS]
    mass_kg = mass_kg or find_mass_kg(panel, "kg" if is_k5(table.header) else "")
    units = {}
    try:
        time_s, units["time"] = times_s(table.cells("time", rows), table.columns["time"][0].unit, time_unit, notes)
        of_vo2, of_vco2 = (_candidates(table, gas, rows, gas_unit) for gas in ("vo2", "vco2"))
        oxygen, dioxide = choose_gases(of_vo2, of_vco2, mass_kg)
        for name, gas in (("vo2", oxygen), ("vco2", dioxide)):
            if gas:
                units[name] = gas.unit
                notes += gas.notes
                first, *others = table.columns[name]
                if gas.position != first.position or any(column.unit != PER_KG for column in others):
                    notes.append(
                        f"several columns are labelled {name.upper()}; the one in column {gas.position + 1} is read"
                    )
        vo2, vco2 = oxygen.ml_s, dioxide.ml_s if dioxide else np.full(len(rows), np.nan)
        if "rer" in table.columns:
            from_rer = vo2 * numbers(table.cells("rer", rows))
            if (filled := np.isnan(vco2) & (from_rer > 0) & (from_rer < _MOST_RER * vo2)).any():
                require_possible_rer(vo2, from_rer, "the cells of the ratio's column")
                notes.append(f"VCO2 is VO2 times the respiratory exchange ratio in {filled.sum()} rows")
                vco2 = np.where(filled, from_rer, vco2)
    except InputError as error:
        raise type(error)(f"{sheet.place(table.header)}: {error}") from None
    kept = _in_order(table, rows, np.where(np.isfinite(vo2), time_s, np.nan), notes)
    return Breaths(time_s[kept], vo2[kept], vco2[kept], mass_kg, units, tuple(notes))


def _candidates(table: _Table, gas: str, rows: Sequence[Row], given_unit: str | None) -> list[Candidate]:
    """The user's unit is for the absolute columns, if there are any."""
    columns = table.columns.get(gas, [])
    absolute = any(column.unit != PER_KG for column in columns) and given_unit != PER_KG
    return [
        Candidate(
            position, [row.at(position) for row in rows], unit if unit == PER_KG and absolute else given_unit or unit
        )
        for position, unit in columns
    ]


def _check_widths(table: _Table, rows: Sequence[Row]) -> None:
    width, separator = len(table.header.cells), table.sheet.separator
    if separator == SPACES and (odd := next((row for row in rows if len(row.cells) != width), None)):
        raise InputError(
            f"{table.sheet.place(odd)}: spaces separate the cells, and this row has more or fewer cells than "
            f"line {table.header.number}; export with tabs or commas"
        )
    width += unnamed_cells([list(map(str, row.cells)) for row in rows], width, separator)
    if wide := next((row for row in rows if any(map(is_number, row.cells[width:]))), None):
        raise InputError(
            f"{table.sheet.place(wide)} has more numbers than the header on line {table.header.number} has labels; "
            "label every column, and if the decimal mark is a comma, export with semicolons"
        )


def _in_order(table: _Table, rows: Sequence[Row], time_s: Doubles, notes: list[str]) -> list[int]:
    """Which of `rows` are breaths, by rising time. Those without a time here are not."""
    kept: list[int] = []
    words = [row.number for row in table.body if not table.timed(row) and not is_header(row)]
    latest_s = -math.inf
    for index, row in enumerate(rows):
        if math.isnan(time_s[index]) or (time_s[index] == 0 and latest_s > 0 and not time_s[index:].any()):
            continue  # COSMED ends some tables with rows at time zero
        if time_s[index] < latest_s - _JITTER_S:
            headed = any(rows[kept[-1]].number < number < row.number for number in words)
            if headed and len(rows) - index <= len(kept) / 10:
                notes.append(f"{table.sheet.place(row)} and the rows after it are skipped as a summary")
                break
            raise InputError(
                f"{table.sheet.place(row)}: time goes back from {latest_s:g} to {time_s[index]:g} s; "
                "keep one test in each file, in the order of time"
            )
        kept.append(index)
        latest_s = max(latest_s, time_s[index])
    if not kept:
        raise TooLittleDataError(f"{table.sheet.place(rows[0])}: no row has a readable time and VO2; export it again")
    read = {rows[index].number for index in kept}
    trailer = next((number for number in words if number > rows[kept[-1]].number), math.inf)
    inside = [row for row in table.body if row.number not in read and row.number < trailer]
    if skipped := [row for row in inside if table.timed(row) or table.measured(row)]:
        notes.append(f"{len(skipped)} rows have no usable time or VO2, the first at {table.sheet.place(skipped[0])}")
    return sorted(kept, key=lambda index: time_s[index])
