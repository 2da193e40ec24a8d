"""The one reader of users' CSV files. A file as a spreadsheet saves it reads the same as a clean one."""

import csv
import gzip
import io
import re
import warnings
import zlib
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from exo_runtime.contracts.text import decode_text
from exo_runtime.errors import InputError, suggest
from exo_training.data.dialect import Dialect, find_dialect, looks_grouped, split_opensim_header
from exo_training.data.streams import column_key

MAX_TABLE_BYTES = 512 * 2**20  # after unpacking
MAX_COLUMNS = 5000
_MISSING = ("", "NaN", "nan", "NAN", "-nan", "NA", "N/A", "n/a", "#N/A", "#NV", "null", "NULL")


class Table:
    """Columns by name, whatever their letter case or padding. A column's cells are judged when it is asked for."""

    def __init__(self, path: Path, dialect: Dialect, cells: pd.DataFrame, header: Mapping[str, str]) -> None:
        self.path = path
        self.header = header  # an OpenSim file's settings, in lower case
        self.names = tuple(name for name in dialect.names if name)
        self._dialect = dialect
        self._cells = cells
        self._positions: dict[str, list[int]] = {}
        for position, name in enumerate(dialect.names):
            self._positions.setdefault(column_key(name), []).append(position)

    def __len__(self) -> int:
        return len(self._cells)

    def has(self, name: str) -> bool:
        return column_key(name) in self._positions

    def place(self, row: int, name: str) -> str:
        """The start of a message about one cell: file, line and column."""
        return f"{self.path}, line {self._dialect.header_line + 1 + self._cells.index[row]}, column {name!r}"

    def texts(self, name: str) -> list[str]:
        """A column's cells without padding. Name it in `text_columns` to keep 007 from becoming 7."""
        return ["" if pd.isna(cell) else str(cell).strip() for cell in self._column(name)]

    def numbers(self, name: str) -> NDArray[np.float64]:
        """A column's values, with NaN where a cell is empty or marked as missing."""
        column = self._column(name)
        values = np.array(column, np.float64) if column.dtype.kind in "fiu" else self._parse(name)
        if np.isinf(values).any():
            raise self._bad_cell(int(np.isinf(values).argmax()), name, "is not a finite number")
        return values

    def _column(self, name: str) -> "pd.Series[float]":
        positions = self._positions.get(column_key(name), [])
        if not positions:
            raise InputError(f"{self.path} has no column {name!r}; {suggest(name, self.names)}")
        if len(positions) > 1:
            raise InputError(f"{self.path} has {len(positions)} columns named {name!r}; rename or delete all but one")
        return self._cells[positions[0]]

    def _parse(self, name: str) -> NDArray[np.float64]:
        """The slow way, for a column that holds something other than plain numbers."""
        cells = ["" if cell in _MISSING else cell.replace("\u2212", "-") for cell in self.texts(name)]
        mark = self._dialect.decimal
        other = "." if mark == "," else ","
        if not any(mark in cell for cell in cells) and any(other in c and not looks_grouped(c) for c in cells):
            mark, other = other, mark
        plain = pd.Series(["?" if other in cell else cell.replace(mark, ".") for cell in cells], dtype=object)
        values = pd.to_numeric(plain, errors="coerce").to_numpy(np.float64, copy=True)
        for row in np.flatnonzero(np.isnan(values)):
            if other in cells[row] and re.fullmatch(r"[-+\d.,]+", cells[row]):
                raise self._bad_cell(int(row), name, f"is unclear where the decimal mark is {mark!r}")
            if cells[row]:
                raise self._bad_cell(int(row), name, "is not a number")
        return values

    def _bad_cell(self, row: int, name: str, problem: str) -> InputError:
        cell = self.texts(name)[row][:40]
        return InputError(f"{self.place(row, name)}: {cell!r} {problem}; write a plain number, or leave the cell empty")


def read_table(path: Path, text_columns: Collection[str] = (), skip_rows: int = 0) -> Table:
    """Read a CSV or OpenSim file, packed with gzip or not. `text_columns` are kept exactly as they are written.

    `skip_rows` are passed over below the header, such as a row of units.
    """
    text = decode_text(_read_bytes(path))
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as CSV")
    header, text = split_opensim_header(text)
    try:
        dialect = find_dialect(text)
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}); save it as CSV") from None
    if dialect is None:
        raise InputError(f"{path} has no header; its first row must name the columns")
    if len(dialect.names) > MAX_COLUMNS:
        raise InputError(f"{path} is over the limit of {MAX_COLUMNS} columns; write one row per sample")
    body = text[dialect.body_start :]
    if skip_rows:
        body = re.sub(r"(?m)^.*\w.*$", "", body, count=skip_rows)
    cells = _without_empty_rows(_read_cells(path, body, dialect, text_columns))
    if cells.empty:
        raise InputError(f"{path} has no rows below its header on line {dialect.header_line}; export it again")
    return Table(path, dialect, cells, header)


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > MAX_TABLE_BYTES
            source = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            raw = b"" if too_large else source.read(MAX_TABLE_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is damaged ({error}); copy it again") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    if too_large or len(raw) > MAX_TABLE_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_TABLE_BYTES >> 20} MB; split it into shorter recordings")
    return raw


def _read_cells(path: Path, body: str, dialect: Dialect, text_columns: Collection[str]) -> pd.DataFrame:
    """One row per line, so that a row's index gives its line. A spare column takes trailing delimiters."""
    width = len(dialect.names)
    kept = {column_key(name) for name in text_columns}
    as_text = [position for position, name in enumerate(dialect.names) if column_key(name) in kept]
    # pandas takes the width from the first line that it sees, so give it one of the right width.
    numbering = dialect.delimiter.join(map(str, range(width + 1)))
    empty = dialect.delimiter * width
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            cells = pd.read_csv(
                io.BytesIO(f"{numbering}\n{empty}\n{body}".encode()),
                sep=dialect.delimiter,
                decimal=dialect.decimal,
                dtype={str(position): str for position in as_text},
                na_values={str(p): [""] if p in as_text else _MISSING for p in range(width + 1)},
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except pd.errors.ParserError as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise _too_wide(path, dialect, int(found[1]) - 3) from None
        raise InputError(f"{path}: a quotation mark is never closed; remove it, or export the file again") from None
    cells = cells.set_axis(range(width + 1), axis="columns").set_axis(range(-1, len(cells) - 1), axis="index")
    if cells[width].notna().any():
        raise _too_wide(path, dialect, int(cells.index[cells[width].notna()][0]))
    return cells


def _too_wide(path: Path, dialect: Dialect, index: int) -> InputError:
    return InputError(
        f"{path}, line {dialect.header_line + 1 + index} has more cells than the {len(dialect.names)} names on line "
        f"{dialect.header_line}; name every column, and do not use {dialect.delimiter!r} inside a cell"
    )


def _without_empty_rows(cells: pd.DataFrame) -> pd.DataFrame:
    filled = cells.notna().to_numpy(copy=True)
    for position, dtype in enumerate(cells.dtypes):
        if dtype.kind == "O":
            filled[:, position] &= cells[position].astype(str).str.strip().ne("").to_numpy()
    return cells.iloc[np.flatnonzero(filled.any(axis=1))]
