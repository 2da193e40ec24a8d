"""A line of text as cells."""

import csv
import re
from collections.abc import Sequence

from exo_runtime.readers.tables.cells import is_number

SPACES = " "  # any run of spaces and tabs
SEPARATORS = "\t;,|" + SPACES  # by preference: a comma may be a decimal mark, and a space part of a name
_LONGEST_CELL = 131_000  # the csv module's limit


def split(line: str, separator: str) -> list[str]:
    """A stray quotation mark ends with its line."""
    if separator == SPACES:  # a unit in brackets stays with its name
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?: [(\[]\S+[)\]])?', line)]
    if '"' in line:
        cells = next(csv.reader([line[:_LONGEST_CELL]], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def filled_width(row: Sequence[object]) -> int:
    """Without the empty cells that trailing separators make."""
    return next((width for width in range(len(row), 0, -1) if row[width - 1] != ""), 0)


def unnamed_cells(rows: Sequence[Sequence[str]], width: int, separator: str) -> int:
    """How many cells every row has after its `width` named ones; 0 if decimal commas could have made them."""
    widths = set(map(filled_width, rows))
    if len(widths) != 1 or min(widths) <= width:
        return 0
    extra = {tuple(row[width:]) for row in rows}
    words = not any(is_number(cell) for cells in extra for cell in cells)
    points = any("." in cell and is_number(cell) for row in rows for cell in row)
    clear = separator not in ", " or points or words or (len(extra) == 1 and len(rows) > 2)
    return min(widths) - width if clear else 0
