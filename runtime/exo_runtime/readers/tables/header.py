"""Which of a text's first lines are titles, which are the header, and what separates their cells."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from exo_runtime.readers.tables.cells import SEPARATORS, clock_s, filled_width, is_missing, is_number, split
from exo_runtime.readers.tables.headings import is_time_name, is_unit_row

COMMENT = re.compile(r'\s*"?(#(?!N/A|NV|[A-Z/0]+[!?]|#+[,;\t])|//|%(?= ))\s*')  # #DIV/0! is Excel's, and a cell
_LINE = re.compile(r"^.*\w.*\n?", re.MULTILINE)
_STARTS_AS_NUMBER = re.compile(r'[\s"]*[-+.,]?\d')
_MOST_LINES, ENOUGH_ROWS = 500, 30  # Delsys writes a line of title for each channel
_MOST_HEADER_ROWS = 8


class Line(NamedTuple):
    number: int  # from 1
    start: int  # in the text
    end: int
    text: str


class HeaderRow(NamedTuple):
    line: Line
    cells: list[str]
    values: int  # numbers and times
    words: int
    is_sample: bool  # it starts with a value, as the rows of a recording do


class Header(NamedTuple):
    separator: str
    rows: list[HeaderRow]  # of the sample
    first: int  # the header's top row
    names: int
    body: int  # the first row below it
    skipped: int = 0  # rows just above that, which are no part of it

    @property
    def cells(self) -> list[list[str]]:
        return [_uncommented(row, self.separator) for row in self.rows[self.first : self.body - self.skipped]]

    @property
    def has_time(self) -> bool:
        return any(map(is_time_name, self.cells[self.names - self.first]))


def sample_lines(text: str, start: int, number: int, rows: int = ENOUGH_ROWS) -> list[Line]:
    """Those that hold anything, from `start`, which is on line `number`, until some `rows` of numbers."""
    lines, numeric = [], 0
    for found in _LINE.finditer(text, start):
        number, start = number + text.count("\n", start, found.start()), found.start()
        lines.append(Line(number, start, found.end(), found[0].rstrip("\n")))
        numeric = numeric + 1 if _STARTS_AS_NUMBER.match(found[0]) else 0
        if numeric == rows or len(lines) == _MOST_LINES:
            break
    return lines


def as_rows(lines: Sequence[Line], separator: str) -> list[HeaderRow]:
    rows = []
    for line in lines:
        cells = split(line.text, separator)
        kinds = [is_number(c) or (":" in c and math.isfinite(clock_s(c))) for c in cells if not is_missing(c)]
        rows.append(HeaderRow(line, cells, sum(kinds), len(kinds) - sum(kinds), any(kinds[:1])))
    return rows


def find_header(lines: Sequence[Line], names_line: int = 0) -> Header | None:
    """None if no line could be one. `names_line` overrules the search for the row of names."""
    marks = [mark for mark in SEPARATORS if mark == "\t" or any(mark in line.text for line in lines)]
    found = []
    for mark in marks if lines else "":
        rows = as_rows(lines, mark)
        header = recording_header(rows, mark) or _likeliest_header(rows, mark)
        if names_line:
            names = next((index for index, row in enumerate(rows) if row.line.number == names_line), None)
            if names is None:
                return None
            within = header.first <= names < header.body
            header = header._replace(names=names) if within else Header(mark, rows, names, names, names + 1)
        found.append(header)
    best = max(found, key=_fit, default=None)
    return best if best and best.rows[best.names].words else None


def _fit(header: Header) -> tuple[bool, float, bool, float]:
    """The true separator splits the header and most lines below it, and leaves the numbers whole."""
    body = header.rows[header.body :][:ENOUGH_ROWS]
    splits = sum(map(bool, header.cells[header.names - header.first])) > 1 and header.rows[header.names].words > 0
    values = sum(row.values for row in body) / (sum(row.values + row.words for row in body) or 1)
    throughout = 2 * sum(len(row.cells) > 1 for row in body) >= len(body)
    fits = splits and throughout
    return fits, values * fits, splits and header.separator != " ", values


def recording_header(rows: list[HeaderRow], separator: str, at_once: bool = False) -> Header | None:
    """The rows of words just above the first samples that have any; `at_once`, above the very first samples."""
    for index, row in enumerate(rows):
        goes_on = all(each.is_sample or COMMENT.match(each.line.text) for each in rows[index + 1 : index + 2])
        if not (row.is_sample and goes_on) or (index and rows[index - 1].is_sample):
            continue
        body = index
        while body and rows[body - 1].values and not COMMENT.match(rows[body - 1].line.text):
            body -= 1
        if block := _block(rows, body, separator):
            cells = [_uncommented(rows[at], separator) for at in block]
            named = {at for each in cells for at, cell in enumerate(each) if cell}
            if 2 * len(named) > row.values - (len(named) > 1):
                names = max(range(len(block)), key=lambda at: (*_likeness(cells[at]), at))
                return Header(separator, rows, block[0], block[names], block[-1] + 1)
        if at_once:
            break
    return None


def _block(rows: Sequence[HeaderRow], body: int, separator: str) -> list[int]:
    """The header's rows. A comment is one only where there is no other, as NumPy writes it."""
    last = body - 1
    while last >= 0 and COMMENT.match(rows[last].line.text):
        last -= 1
    if last < 0 or (last < body - 1 and rows[last].words < 2):
        return [body - 1] if body > 0 else []
    width = max(len(row.cells) for row in rows[last : body + 2])
    spaced = all(rows[at].line.number > rows[at - 1].line.number + 1 for at in range(body, min(body + 2, len(rows))))
    first = last
    while first and last - first + 1 < _MOST_HEADER_ROWS:
        above = rows[first - 1]
        belongs = spaced or is_unit_row(rows[first].cells) or 2 * above.words > width == len(above.cells)
        apart = rows[first].line.number > above.line.number + 1 and not belongs
        title = COMMENT.match(above.line.text) or above.cells[0].endswith(":") or above.cells[0].startswith("sep=")
        if separator == " ":  # no cell can be empty, so a row of another length cannot be matched to the columns
            title = title or len(above.cells) != len(rows[first].cells)
        if apart or title or filled_width(above.cells) > width or (above.values and "Format=" not in above.cells[0]):
            break
        first -= 1
    return list(range(first, last + 1))


def _uncommented(row: HeaderRow, separator: str) -> list[str]:
    mark = COMMENT.match(row.line.text)
    if not mark or (row.cells[0] == mark[1] and separator != " "):  # a column may be named #
        return row.cells
    return split(row.line.text.replace(mark[1], "", 1), separator)


def _likeness(cells: Sequence[str]) -> tuple[bool, bool, int]:
    """To a row of names."""
    return not is_unit_row(cells), any(map(is_time_name, cells)), len(set(cells) - {""})


def _likeliest_header(rows: list[HeaderRow], separator: str) -> Header:
    """For any other table: the first row of words alone that is as wide as it, and any rows of units below."""
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]

    def likeness(index: int) -> tuple[bool, bool, int, bool]:
        row = rows[index]
        only_words, as_wide = row.words > 1 and not row.values, len(row.cells) == width
        return only_words, only_words and as_wide, row.words, as_wide

    names = max(range(len(rows)), key=likeness)
    body = names + 1
    while body < len(rows) - 1 and not rows[body].values and is_unit_row(rows[body].cells):
        body += 1
    return Header(separator, rows, names, names, body)
