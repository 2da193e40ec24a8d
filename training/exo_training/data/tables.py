"""Users' tables by column. The runtime finds the layout, and pandas reads the rows, which is faster."""

import io
import re
import warnings
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from exo_runtime.errors import InputError, suggest
from exo_runtime.readers.tables.cells import (
    MISSING,
    SPACES,
    clock_s,
    is_missing,
    is_number,
    numbers,
    split,
    unwrap_clock,
)
from exo_runtime.readers.tables.files import as_text, read_bytes
from exo_runtime.readers.tables.headings import Heading
from exo_runtime.readers.tables.layout import Section, find_sections

MAX_TABLE_BYTES = 512 * 2**20  # after unpacking
_NAMES_SHOWN = 6


class Table:
    """Columns by name, whatever their letter case or padding. A column's cells are validated when it is read."""

    def __init__(self, path: Path, section: Section, cells: pd.DataFrame) -> None:
        self.path, self.section, self.headings = path, section, section.headings
        self.header = section.settings  # an OpenSim file's, in lower case
        self.names = tuple(heading.name for heading in self.headings.columns if heading.name)
        self.notes = [f"{path.name}: {note}" for note in section.notes]
        self._cells = cells

    def __len__(self) -> int:
        return len(self._cells)

    def has(self, name: str) -> bool:
        return bool(self.headings.find(name))

    def heading(self, name: str) -> Heading:
        return self.headings.columns[self.position(name)]

    def position(self, name: str) -> int:
        positions = self.headings.find(name)
        if not positions:
            raise InputError(f"{self.path} has no column {name!r}; {suggest(name, self.names)}")
        if len(positions) > 1:
            choices = ", ".join(repr(self.headings.unique_name(position)) for position in positions[:_NAMES_SHOWN])
            raise InputError(
                f"{self.path} has {len(positions)} columns named {name!r}; rename all but one, or where a mapping or "
                f"an option names the column, write one of {choices}{' and so on' * (len(positions) > _NAMES_SHOWN)}"
            )
        return positions[0]

    def place(self, row: int, name: str) -> str:
        """The start of a message about one cell: file, line and column."""
        return f"{self.path}, line {self.section.first_line + self._cells.index[row]}, column {name!r}"

    def texts(self, name: str) -> list[str]:
        """A column's cells without padding. Name it in `text_columns` to keep 007 from becoming 7."""
        return ["" if pd.isna(cell) else str(cell).strip() for cell in self._cells[self.position(name)]]

    def numbers(self, name: str) -> NDArray[np.float64]:
        """A column's values, with NaN where a cell is empty or marked as missing."""
        column = self._cells[self.position(name)]
        values = np.array(column, np.float64) if column.dtype.kind in "fiu" else self._parse(name)
        if np.isinf(values).any():
            raise self._bad_cell(int(np.isinf(values).argmax()), name, "is not a finite number")
        return values

    def clock_s(self, name: str) -> NDArray[np.float64] | None:
        """A column of times such as 14:02:31.250, in seconds from the first. None if it holds anything else."""
        column = self._cells[self.position(name)]
        if column.dtype.kind in "fiu" or np.isnan(clock_s(str(column.iloc[0]).strip())):
            return None
        cells = self.texts(name)
        times_s = np.array([clock_s(cell) for cell in cells])
        if bad := [int(row) for row in np.flatnonzero(np.isnan(times_s)) if not is_missing(cells[row])]:
            raise InputError(f"{self.place(bad[0], name)}: {cells[bad[0]][:40]!r} is not a time; correct it")
        return unwrap_clock(times_s - times_s[0])

    def _parse(self, name: str) -> NDArray[np.float64]:
        """The slow way, for a column that holds something other than plain numbers."""
        cells, mark = self.texts(name), self.section.decimal
        words = (row for row, cell in enumerate(cells) if not (is_number(cell) or is_missing(cell)))
        if (row := next(words, None)) is not None:
            raise self._bad_cell(row, name, "is not a number")
        values = numbers(cells, mark)
        if unclear := [int(row) for row in np.flatnonzero(np.isnan(values)) if not is_missing(cells[row])]:
            raise self._bad_cell(unclear[0], name, f"is unclear where the decimal mark is {mark!r}")
        return values

    def _bad_cell(self, row: int, name: str, problem: str) -> InputError:
        cell = self.texts(name)[row][:40]
        return InputError(f"{self.place(row, name)}: {cell!r} {problem}; write a plain number, or leave the cell empty")


def read_table(path: Path, text_columns: Collection[str] = (), skip_rows: int = 0) -> Table:
    """Read a CSV or OpenSim file, packed with gzip or not. `text_columns` are kept exactly as they are written.

    `skip_rows` below the names are passed over, whatever they hold. Of a file with several tables this is the first.
    """
    first, *others = read_tables(path, text_columns, skip_rows)
    first.notes += [f"{path.name}: line {table.section.header_line} heads another table" for table in others]
    return first


def read_tables(
    path: Path, text_columns: Collection[str] = (), skip_rows: int = 0, header_line: int = 0
) -> list[Table]:
    """Each table of a file. `header_line` overrules the search for the first one's names."""
    text = _read_text(path)
    tables = []
    for section in find_sections(path, text, skip_rows, header_line):
        body = section.body(text)
        cells = _without_empty_rows(_read_cells(path, body, section, text_columns))
        if cells.empty:
            raise InputError(f"{path} has no rows below its header on line {section.header_line}; export it again")
        if section.separator == SPACES:
            _require_whole_rows(path, body, section, cells)
        tables.append(Table(path, section, cells))
    return tables


def _read_text(path: Path) -> str:
    raw = read_bytes(path, MAX_TABLE_BYTES)
    if (text := as_text(raw)) is None:
        workbook = " but a workbook or an archive" * raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
        raise InputError(f"{path} is not a text file{workbook}; save it as CSV")
    return text


def _read_cells(path: Path, body: str, section: Section, text_columns: Collection[str]) -> pd.DataFrame:
    """One row per line, so that a row's index gives its line. A spare column takes trailing separators."""
    width, separator = len(section.headings.columns), section.separator
    texts = [position for name in text_columns for position in section.headings.find(name)]
    # pandas takes the width from the first line that it sees, so give it one of the right width.
    numbering = separator.join(map(str, range(width + 1)))
    empty = separator.join(['""'] * (width + 1))

    def parse(rows: str) -> pd.DataFrame:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                io.BytesIO(f"{numbering}\n{empty}\n{rows}".encode()),
                sep=r"\s+" if separator == SPACES else separator,
                decimal=section.decimal,
                dtype={str(position): str for position in texts},
                na_values={str(p): [""] if p in texts else MISSING for p in range(width + 1)},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )

    try:
        try:
            cells = parse(body)
        except pd.errors.ParserError:  # there may be several trailing separators
            cells = parse("\n".join(line.rstrip(f"{separator} ") for line in body.split("\n")))
    except pd.errors.ParserError as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise _too_wide(path, section, int(found[1]) - 3) from None
        raise InputError(f"{path}: a quotation mark is never closed; remove it, or export the file again") from None
    cells = cells.set_axis(range(width + 1), axis="columns").set_axis(range(-1, len(cells) - 1), axis="index")
    if cells[width].notna().any():
        raise _too_wide(path, section, int(cells.index[cells[width].notna()][0]))
    return cells


def _too_wide(path: Path, section: Section, index: int) -> InputError:
    fix = {
        ",": "if the decimal mark is a comma, export with semicolons",
        SPACES: "since spaces separate the cells, put none inside one",
    }.get(section.separator, f"do not use {section.separator!r} inside a cell")
    return InputError(
        f"{path}, line {section.first_line + index} has more cells than the {len(section.headings.columns)} columns "
        f"under line {section.header_line}; name every column, and {fix}"
    )


def _require_whole_rows(path: Path, body: str, section: Section, cells: pd.DataFrame) -> None:
    """Between spaces an empty cell cannot be seen, and those after it would move into the wrong columns."""
    width = len(section.headings.columns)
    doubtful = cells.index[cells[width - 1].isna()]
    lines = body.split("\n") if len(doubtful) else []
    for index in doubtful:
        if len(split(lines[index], SPACES)) < width:
            raise InputError(
                f"{path}, line {section.first_line + index} has fewer than {width} cells, and where spaces separate "
                "them it is unclear which is missing; write NaN in its place"
            )


def _without_empty_rows(cells: pd.DataFrame) -> pd.DataFrame:
    filled = cells.notna().to_numpy(copy=True)
    for position, dtype in enumerate(cells.dtypes):
        if dtype.kind == "O":
            filled[:, position] &= cells[position].astype(str).str.strip().ne("").to_numpy()
    return cells.iloc[np.flatnonzero(filled.any(axis=1))]
