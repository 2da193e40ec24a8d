"""A file as rows of cells, whatever its name says: delimited text, .xlsx, .xls or Excel's XML."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from exo_runtime.contracts.text import decode_text
from exo_runtime.effort.rows import TooLittleDataError
from exo_runtime.errors import InputError

MAX_BYTES = 64 * 2**20  # also of a workbook once unpacked
MAX_ROWS, MAX_COLUMNS = 100_000, 1000
_DELIMITERS = "\t;,|"
_XLS_MARKS = (b"\xd0\xcf\x11\xe0", b"\x09\x00", b"\x09\x02", b"\x09\x04", b"\x09\x08")  # ParvoMedics writes bare BIFF
_XML = "{urn:schemas-microsoft-com:office:spreadsheet}"

Cell = str | float | timedelta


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

    def place(self, row: Row) -> str:
        if self.name is None:
            return f"{self.path}, line {row.number}"
        return f"{self.path}, sheet {self.name!r}, row {row.number}"


def read_sheets(path: Path, growing: bool) -> list[Sheet]:
    """Text gives one for each delimiter that it may have. What more writing could mend is a TooLittleDataError."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        kind = TooLittleDataError if isinstance(error, FileNotFoundError) else InputError
        raise kind(f"{path}: {error.strerror}; give a cart's export") from None
    _check_size(path, len(raw))
    if raw.startswith(b"PK\x03\x04"):
        return _workbook(path, _xlsx(path, raw))
    if raw.startswith(_XLS_MARKS) and b"\0\0" in raw[:100]:
        return _workbook(path, _xls(path, raw))
    text = decode_text(raw[: len(raw) // 2 * 2] if b"\0" in raw[:100] else raw)  # UTF-16 may end in half a letter
    if text.lstrip().startswith(("<?xml", "<Workbook")):
        return _workbook(path, _xml(path, text))
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{path} is neither text nor a workbook; export it from the cart as CSV or .xlsx")
    text = text[: text.rfind("\n") + 1] if growing else text.rstrip("\0")
    labels = "".join(line for line in text.split("\n") if re.search("[oO0][2₂]", line) and re.search("[vV]", line))
    return [_sheet(path, None, _delimited(text, mark)) for mark in _DELIMITERS if mark in labels]


def _check_size(path: Path, size_bytes: int) -> None:
    if size_bytes > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES >> 20} MB; export one test at a time")


Lines = Iterable[tuple[int, Sequence[object]]]


def _sheet(path: Path, name: str | None, lines: Lines) -> Sheet:
    rows = []
    for number, values in lines:
        cells = [_cell(value) for value in values[:MAX_COLUMNS]]
        if any(cell != "" for cell in cells):
            rows.append(Row(number, cells))
        if len(rows) > MAX_ROWS:
            raise InputError(f"{path} is over the limit of {MAX_ROWS:,} rows; export one test at a time")
    return Sheet(path, name, rows)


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


def _delimited(text: str, delimiter: str) -> Lines:
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
        lines = [(reader.line_num, cells) for cells, _ in zip(reader, range(10 * MAX_ROWS), strict=False)]
    except csv.Error:  # a stray quotation mark in a remark must not swallow the rows after it
        split = enumerate(text.split("\n", 10 * MAX_ROWS), 1)
        lines = [
            (n, next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))) for n, line in split
        ]
    cut_short = not text.endswith("\n") and len(lines) > 1 and len(lines[-1][1]) < len(lines[-2][1])
    return lines[:-1] if cut_short else lines


def _workbook(path: Path, sheets: Iterator[tuple[str, Lines]]) -> list[Sheet]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which carts write carelessly
            return [_sheet(path, name, lines) for name, lines in sheets]
    except InputError:
        raise
    except ModuleNotFoundError as error:
        fix = "export CSV, or in the exoloop checkout run: pip install '.[sheets]'"
        raise InputError(f"{path} is a workbook, and reading it needs {error.name}; {fix}") from None
    except Exception as error:  # damage surfaces as any error of the libraries
        problem = f"is damaged, locked by a password, or no workbook ({str(error)[:80]})"
        raise TooLittleDataError(f"{path} {problem}; export it again as CSV or .xlsx") from None


def _xlsx(path: Path, raw: bytes) -> Iterator[tuple[str, Lines]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        _check_size(path, sum(entry.file_size for entry in archive.infolist()))
    for sheet in openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()  # some carts state them wrongly
        yield sheet.title, enumerate(sheet.iter_rows(values_only=True), 1)


def _xls(path: Path, raw: bytes) -> Iterator[tuple[str, Lines]]:
    import xlrd

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            days = float(cell.value)
            return timedelta(days if days < 31 else days % 1)
        return "" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), ragged_rows=True, encoding_override="cp1252")
    for sheet in book.sheets():
        yield sheet.name, enumerate(([value(cell) for cell in row] for row in sheet.get_rows()), 1)


def _xml(path: Path, text: str) -> Iterator[tuple[str, Lines]]:
    if "<!DOCTYPE" in text:  # entities could expand without limit, and Excel declares none
        raise InputError(f"{path} is not an Excel XML workbook; export it again as CSV or .xlsx")

    def cells(row: ElementTree.Element) -> list[str]:
        found: list[str] = []
        for cell in row.findall(f"{_XML}Cell"):
            found += [""] * (min(int(cell.get(f"{_XML}Index", 0)), MAX_COLUMNS) - 1 - len(found))
            found.append("".join(part for data in cell.findall(f"{_XML}Data") for part in data.itertext()))
            found += [""] * min(int(cell.get(f"{_XML}MergeAcross", 0)), MAX_COLUMNS - len(found))
        return found

    for sheet in ElementTree.fromstring(text.lstrip()).iter(f"{_XML}Worksheet"):
        yield sheet.get(f"{_XML}Name", ""), enumerate(map(cells, sheet.iter(f"{_XML}Row")), 1)
