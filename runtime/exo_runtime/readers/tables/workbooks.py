"""The sheets of a workbook, whatever its name says: .xlsx, .xls or Excel's XML."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from xml.etree import ElementTree

from exo_runtime.errors import InputError
from exo_runtime.readers.tables.files import UnfinishedFileError, as_text, check_size

MAX_COLUMNS = 1000
_XLS_MARKS = (b"\xd0\xcf\x11\xe0", b"\x09\x00", b"\x09\x02", b"\x09\x04", b"\x09\x08")  # ParvoMedics writes bare BIFF
_XML = "{urn:schemas-microsoft-com:office:spreadsheet}"

Lines = Iterable[tuple[int, Sequence[object]]]  # each row after its number


def workbook_sheets(path: Path, raw: bytes, limit_bytes: int) -> Iterator[tuple[str, Lines]] | None:
    """Each with its name, to be read inside `reading_workbook`. None if this is no workbook."""
    if raw.startswith(b"PK\x03\x04"):
        return _xlsx(path, raw, limit_bytes)
    if raw.startswith(_XLS_MARKS) and b"\0\0" in raw[:100]:
        return _xls(raw)
    if (as_text(raw[:1000]) or "").lstrip().startswith(("<?xml", "<Workbook")):
        return _xml(path, as_text(raw) or "")
    return None


@contextmanager
def reading_workbook(path: Path) -> Iterator[None]:
    """Turns whatever the libraries raise into one message."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which carts write carelessly
            yield
    except InputError:
        raise
    except ModuleNotFoundError as error:
        fix = "export CSV, or in the exoloop checkout run: pip install '.[sheets]'"
        raise InputError(f"{path} is a workbook, and reading it needs {error.name}; {fix}") from None
    except Exception as error:  # damage surfaces as any error of the libraries
        problem = f"is damaged, locked by a password, or no workbook ({str(error)[:80]})"
        raise UnfinishedFileError(f"{path} {problem}; export it again as CSV or .xlsx") from None


def _xlsx(path: Path, raw: bytes, limit_bytes: int) -> Iterator[tuple[str, Lines]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_size(path, sum(entry.file_size for entry in archive.infolist()), limit_bytes)
    for sheet in openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()  # some carts state them wrongly
        yield sheet.title, enumerate(sheet.iter_rows(values_only=True), 1)


def _xls(raw: bytes) -> Iterator[tuple[str, Lines]]:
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
