"""Numbers and times as carts and spreadsheets write them."""

import math
import re
from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from exo_runtime.effort.carts.sheets import Cell
from exo_runtime.effort.rows import Doubles

_NUMBER = re.compile(r"[-+]?(\d[\d.,]{0,40}|[.,]\d{1,40})(e[-+]?\d{1,2})?", re.IGNORECASE)
_CLOCK = re.compile(
    r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T])?(\d{1,4})?:([0-5]?\d)(?::([0-5]?\d))?(?:[.,](\d{1,9}))?\s?([AP]M|Z)?",
    re.IGNORECASE,
)
_SPACING = str.maketrans({"\u2212": "-", **dict.fromkeys(" '\u2019")})


def is_number(cell: Cell) -> bool:
    if isinstance(cell, str):
        return _NUMBER.fullmatch(cell.translate(_SPACING)) is not None
    return isinstance(cell, float) and math.isfinite(cell)


def numbers(cells: Sequence[Cell], large: bool = False) -> Doubles:
    """NaN for all else, such as `>.39`. `large` says that 1.234 would be too small to be meant."""
    texts = [str(cell).translate(_SPACING) if is_number(cell) else "nan" for cell in cells]
    written = [text for text, cell in zip(texts, cells, strict=True) if isinstance(cell, str)]
    grouping = [mark for mark in ",." if _groups_thousands(mark, written, large)]
    values = np.full(len(cells), np.nan)
    for index, (text, cell) in enumerate(zip(texts, cells, strict=True)):
        plain = text.replace(grouping[0], "") if grouping and isinstance(cell, str) else text
        if plain.count(",") + plain.count(".") <= 1:
            values[index] = float(plain.replace(",", "."))
    return values


def _groups_thousands(mark: str, texts: Sequence[str], large: bool) -> bool:
    other = "." if mark == "," else ","
    marked = [text for text in texts if mark in text]
    if not (marked and all(re.fullmatch(rf"[1-9]\d?([{mark}]\d{{3}})+([{other}]\d+)?", text) for text in marked)):
        return False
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
