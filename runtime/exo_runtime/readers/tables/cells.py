"""Numbers and times as instruments and spreadsheets write them."""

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
