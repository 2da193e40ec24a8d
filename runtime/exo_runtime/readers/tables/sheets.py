"""A small file as rows of cells, for a reader that finds its table by the labels."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import NamedTuple

from exo_runtime.errors import InputError
from exo_runtime.readers.tables.cells import SEPARATORS, SPACES, Cell, split
from exo_runtime.readers.tables.files import as_text, read_bytes
from exo_runtime.readers.tables.workbooks import MAX_COLUMNS, Lines, reading_workbook, workbook_sheets

MAX_BYTES = 64 * 2**20  # also of a workbook once unpacked
MAX_ROWS = 100_000


class Row(NamedTuple):
    number: int  # from 1
    cells: Sequence[Cell]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    path: Path
    name: str | None  # None for text
    rows: list[Row]  # those that hold anything
    separator: str = ""  # of text

    def place(self, row: Row) -> str:
        if self.name is None:
            return f"{self.path}, line {row.number}"
        return f"{self.path}, sheet {self.name!r}, row {row.number}"


def read_sheets(path: Path, label: re.Pattern[str], growing: bool = False) -> list[Sheet]:
    """Text gives one for each separator in the lines that hold `label`. A `growing` file's last line is left out."""
    raw = read_bytes(path, MAX_BYTES)
    if sheets := workbook_sheets(path, raw, MAX_BYTES):
        with reading_workbook(path):
            return [_sheet(path, name, lines) for name, lines in sheets]
    if (text := as_text(raw)) is None:
        raise InputError(f"{path} is neither text nor a workbook; export it again as CSV or .xlsx")
    text = text[: text.rfind("\n") + 1] if growing else text
    labels = "".join(filter(label.search, text.split("\n")))
    marks = [mark for mark in SEPARATORS if mark in labels]
    return [_sheet(path, None, _delimited(text, mark), mark) for mark in marks]


def _sheet(path: Path, name: str | None, lines: Lines, separator: str = "") -> Sheet:
    rows = []
    for number, values in lines:
        cells = [_cell(value) for value in values[:MAX_COLUMNS]]
        if any(cell != "" for cell in cells):
            rows.append(Row(number, cells))
        if len(rows) > MAX_ROWS:
            raise InputError(f"{path} is over the limit of {MAX_ROWS:,} rows; export one test at a time")
    return Sheet(path, name, rows, separator)


def _cell(value: object) -> Cell:
    if isinstance(value, str):
        return unicodedata.normalize("NFKC", value).strip().strip('" ')  # Excel keeps ParvoMedics' quotes as text
    if isinstance(value, datetime):  # Excel shows 24 hours or more as a day of January 1900
        days = value.day if (value.year, value.month) == (1900, 1) else 0
        return value - value.replace(hour=0, minute=0, second=0, microsecond=0) + timedelta(days)
    if isinstance(value, time):
        return datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        return value
    return float(value) if isinstance(value, int | float) else ""


def _delimited(text: str, separator: str) -> Lines:
    lines = None if separator == SPACES else _quoted(text, separator)
    lines = lines or [(n, split(line, separator)) for n, line in enumerate(text.split("\n", 10 * MAX_ROWS), 1)]
    cut_short = not text.endswith("\n") and len(lines) > 1 and len(lines[-1][1]) < len(lines[-2][1])
    return lines[:-1] if cut_short else lines


def _quoted(text: str, separator: str) -> list[tuple[int, list[str]]] | None:
    """A cell in quotation marks may span lines. None if a stray mark would swallow the rows after it."""
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
        return [(reader.line_num, cells) for cells, _ in zip(reader, range(10 * MAX_ROWS), strict=False)]
    except csv.Error:
        return None
