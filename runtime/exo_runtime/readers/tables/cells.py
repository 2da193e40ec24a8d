"""Cells as instruments and spreadsheets write them: separators, numbers, times, and counters that wrap."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

Cell = str | float | timedelta
MISSING = (
    *("", "-", "--", "NA", "N/A", "n/a", "#N/A", "#NV", "null", "NULL"),
    *("NaN", "nan", "NAN", "-nan", "-NaN", "nan(ind)", "-nan(ind)"),
)
_WINDOWS_NAN = re.compile(r"[-+]?(nan(\(\w*\))?|1[.,]#(IND|[QS]NAN)0*)", re.IGNORECASE)
_NUMBER = re.compile(
    r"[-+\u2212]?((\d{1,3}([ '\u2019\xa0\u202f]\d{3})+|\d{1,400})([.,]\d{1,400}){0,9}\.?|[.,]\d{1,400})"
    r"(e[-+\u2212]?\d{1,3})?",
    re.IGNORECASE | re.ASCII,
)
_CLOCK = re.compile(
    r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T])?(\d{1,4})?:([0-5]?\d)(?::([0-5]?\d))?(?:[.,](\d{1,9}))?\s?([AP]M|Z)?",
    re.IGNORECASE,
)
_SPACING = str.maketrans({"\u2212": "-", **dict.fromkeys(" '\u2019\xa0\u202f")})
SPACES = " "  # any run of spaces and tabs
SEPARATORS = "\t;,|" + SPACES  # by preference: a comma may be a decimal mark, and a space part of a name
_LONGEST_CELL = 131_000  # the csv module's limit
_BITS = (8, 16, 24, 32)
_MOST_STEPS = 200  # that may be lost at a wrap; a longer jump is more likely a restart
_DAY_S = 86_400.0


def is_number(cell: Cell) -> bool:
    if isinstance(cell, str):
        return _NUMBER.fullmatch(cell) is not None
    return isinstance(cell, float) and math.isfinite(cell)


def is_missing(cell: str) -> bool:
    return cell in MISSING or _WINDOWS_NAN.fullmatch(cell) is not None


def looks_grouped(cell: str) -> bool:
    """Whether its mark could separate thousands, as in 1,250 or 1.250."""
    return re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+", cell) is not None


def decimal_mark(cells: Iterable[str], separator: str) -> str:
    """Of a whole table."""
    written = [cell for cell in cells if is_number(cell)]
    commas, points = (sum(cell.rfind(mark) > cell.rfind(other) for cell in written) for mark, other in (",.", ".,"))
    # Between tabs, whole numbers such as 1,250 could be grouped thousands; one cell like 0,25 settles it.
    settled = separator == ";" or any("," in cell and not looks_grouped(cell) for cell in written)
    return "," if commas > points and settled else "."


def numbers(cells: Sequence[Cell], decimal: str = "", large: bool = False) -> NDArray[np.float64]:
    """One column, with NaN for all else, such as `>.39`.

    Given the table's `decimal` mark, a cell that could be read two ways is NaN too. Without it the column's sizes
    decide, and the caller must judge the result; `large` says that 1.234 would be too small to be meant.
    """
    texts = [str(cell).translate(_SPACING) if is_number(cell) else "nan" for cell in cells]
    written = [text for text, cell in zip(texts, cells, strict=True) if isinstance(cell, str)]
    grouping = next((mark for mark in ",." if _groups_thousands(mark, written, decimal, large)), "")
    unclear = {".": ",", ",": "."}.get(decimal, "?")
    if not any(decimal in text for text in written) and any(unclear in t and not looks_grouped(t) for t in written):
        unclear = "?"  # this column has the other mark throughout
    values = np.full(len(cells), np.nan)
    for index, (text, cell) in enumerate(zip(texts, cells, strict=True)):
        plain = text.replace(grouping, "") if isinstance(cell, str) else text
        if plain.count(",") + plain.count(".") <= 1 and (grouping or unclear not in plain):
            values[index] = float(plain.replace(",", "."))
    return np.where(np.isfinite(values), values, np.nan)


def _groups_thousands(mark: str, texts: Sequence[str], decimal: str, large: bool) -> bool:
    other = "." if mark == "," else ","
    marked = [text for text in texts if mark in text]
    lead = r"[-+]?[1-9]\d{0,2}" if decimal else r"[1-9]\d?"
    if not (marked and all(re.fullmatch(rf"{lead}([{mark}]\d{{3}})+([{other}]\d+)?", text) for text in marked)):
        return False
    if decimal:
        return any(other in text or text.count(mark) > 1 for text in marked)
    return large or any(re.search(r"(^|[.,]\b(?=\d{3}[.,]))\d{3}\b", text) for text in texts)


def clock_s(cell: Cell) -> float:
    """Of an Excel time, m:ss or h:mm:ss, in which a date is passed over. NaN for all else."""
    if isinstance(cell, timedelta):
        return round(cell.total_seconds(), 3)
    found = _CLOCK.fullmatch(cell) if isinstance(cell, str) else None
    if not found:
        return math.nan
    first, second, third, fraction, half = found.groups("")
    hours, minutes, seconds = (int(part or 0) for part in ((first, second, third) if third else ("", first, second)))
    if half.upper() in ("AM", "PM"):
        hours = hours % 12 + 12 * (half.upper() == "PM")
    return 3600 * hours + 60 * minutes + seconds + float(f"0.{fraction}")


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


def unwrap_counter(counts: NDArray[np.float64]) -> tuple[NDArray[np.float64], str]:
    """Also a note, if it wrapped. A step back that is no wrap stays, for the caller to refuse."""
    known = np.flatnonzero(np.isfinite(counts))
    steps = np.diff(counts[known])
    if not ((steps < 0).any() and (steps > 0).any() and (counts[known] % 1 == 0).all()):
        return counts, ""
    usual = float(np.median(steps[steps > 0]))
    bits = next((n for n in _BITS if -(2 ** (n - 1)) <= np.nanmin(counts) and np.nanmax(counts) < 2**n), 0)
    across = steps + 2**bits
    wraps = (steps < 0) & (across > 0) & (across <= min(_MOST_STEPS * usual, 2**bits / 8))
    if not wraps.any():
        return counts, ""
    unwrapped = counts.copy()
    unwrapped[known[1:]] += 2**bits * np.cumsum(wraps)
    return unwrapped, f"wraps around like a counter of {bits} bits, and was unwrapped"


def unwrap_clock(clock_s: NDArray[np.float64], longest_gap_s: float = 120.0) -> NDArray[np.float64]:
    """mm:ss starts again after an hour, and the time of day at midnight."""
    steps_s = np.diff(clock_s, prepend=clock_s[0])
    for period_s in (3600.0, _DAY_S):
        clock_s = clock_s + period_s * np.cumsum((steps_s + period_s >= 0) & (steps_s + period_s <= longest_gap_s))
    return clock_s
