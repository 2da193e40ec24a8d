"""Where the tables of a text file are, and how their cells are written."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from exo_runtime.errors import InputError
from exo_runtime.readers.tables.cells import SPACES, decimal_mark, filled_width, is_number, numbers, unnamed_cells
from exo_runtime.readers.tables.header import (
    COMMENT,
    ENOUGH_ROWS,
    Header,
    Line,
    as_rows,
    find_header,
    recording_header,
    sample_lines,
)
from exo_runtime.readers.tables.headings import Headings, is_time_name

MAX_COLUMNS = 5000
_OPENSIM_CHARACTERS = 20_000
_MOST_BREAK_LINES = 50_000  # that are looked into, around words amid the rows
_WORDS = re.compile(r'\n[ \t",;|]*+(?!(?:nan?|n/a|null|inf|#n/a|#nv)\b)(?:[^\W\d]|[#/%\[])', re.IGNORECASE)
_STATED_RATE = re.compile(
    r"(?:update|sampl[a-z]+|output|frame) ?(?:rate|freq[a-z]*)(?: ?[(\[]Hz[)\]])?"
    r"[:=,;\s\"]+(\d+(?:\.\d+)?(?:e\+?\d+)?)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Section:
    """One table of a file."""

    separator: str
    decimal: str
    headings: Headings  # one for each cell of a row
    header_line: int  # of the row of names, counted from 1
    first_line: int  # of `spans`
    spans: tuple[tuple[int, int], ...]  # of the text: the rows, around comments and repeats of the header
    titles: str  # the text above the header
    settings: Mapping[str, str]  # an OpenSim file's, in lower case
    rate_hz: float | None  # as the titles state it
    notes: tuple[str, ...]

    def body(self, text: str) -> str:
        """Its rows, with each line in its place."""
        parts = [text[slice(*self.spans[0])]]
        for (_, left), (start, end) in itertools.pairwise(self.spans):
            parts += ["\n" * text.count("\n", left, start), text[start:end]]
        return "".join(parts)


def find_sections(path: Path, text: str, skip_rows: int = 0, names_line: int = 0) -> list[Section]:
    """`skip_rows` below the names are no samples, whatever they hold. `names_line` overrules the search for those."""
    end = re.search(r"^[^\w\n]*endheader[^\w\n]*$", text[:_OPENSIM_CHARACTERS], re.MULTILINE | re.IGNORECASE)
    start = end.end() if end else 0
    settings = dict(re.findall(r"(?m)^\W*(\w{1,40}) *= *(\w+)", text[:start].lower()))
    header = find_header(sample_lines(text, start, text.count("\n", 0, start) + 1, ENOUGH_ROWS + skip_rows), names_line)
    if header is None:
        where = f"line {names_line} must name the columns" if names_line else "its first row must name the columns"
        raise InputError(f"{path} has no header; {where}")
    sections, top = [], 0
    while header:
        body = min(max(header.body, header.names + 1 + skip_rows), len(header.rows))
        header = header._replace(body=body, skipped=body - header.body)
        titles = text[top : header.rows[header.first].line.start]
        section = _section(path, header, titles, settings)
        spans, notes, header = _extent(text, header)
        sections.append(replace(section, spans=spans, notes=section.notes + notes))
        top = spans[-1][1]
    return sections


def _section(path: Path, header: Header, titles: str, settings: Mapping[str, str]) -> Section:
    names_line, separator, rows = header.rows[header.names].line, header.separator, header.cells
    below = (row for row in header.rows[header.body :] if not COMMENT.match(row.line.text))
    samples = itertools.takewhile(lambda row: row.values or not row.words, below)
    body = [row.cells for row in samples]
    width, notes = max(len(rows[header.names - header.first]), *map(filled_width, rows)), []
    if width > MAX_COLUMNS:
        raise InputError(f"{path} is over the limit of {MAX_COLUMNS} columns; write one row per sample")
    if separator == SPACES and body and len(body[0]) < width:
        rows, width = _spaced_names(path, header, len(body[0])), len(body[0])
    if extra := unnamed_cells(body, width, separator):
        if extra == 1 and _numbers_its_rows(path, header, body):
            rows = [["", *row] for row in rows]
        else:
            notes.append(f"each row ends in {extra} more cell{'s' * (extra > 1)} than line {names_line.number} names")
        width += extra
    elif body and max(map(len, body)) < filled_width(rows[header.names - header.first]):
        notes.append(f"its rows have fewer cells than line {names_line.number} names; the last columns are left empty")
    decimal = decimal_mark((cell for row in header.rows[header.body :] for cell in row.cells), separator)
    headings = Headings(rows, header.names - header.first, width)
    first_line, rate_hz = header.rows[header.body - 1].line.number + 1, _stated_rate_hz(header, titles)
    return Section(
        separator, decimal, headings, names_line.number, first_line, (), titles, settings, rate_hz, tuple(notes)
    )


def _spaced_names(path: Path, header: Header, width: int) -> list[list[str]]:
    """Names that hold spaces themselves can be told apart only by wider gaps."""
    rows = [re.split(r"\s{2,}|\t", row.line.text.strip()) for row in header.rows[header.first :][: len(header.cells)]]
    if any(len(row) != width for row in rows):
        raise InputError(
            f"{path}, line {header.rows[header.names].line.number}: spaces separate the cells, and there are more "
            f"names than the {width} cells of a row; write each name without spaces, or export with tabs or commas"
        )
    return rows


def _numbers_its_rows(path: Path, header: Header, body: list[list[str]]) -> bool:
    """Whether the cell without a name is the first, as R writes it."""
    first, second = (np.diff(numbers([row[at] for row in body])) for at in (0, 1))
    if not (len(first) and (first == 1).all()):
        return False
    if re.match(r'\s*"\d+"\W[^"]', header.rows[header.body].line.text):
        return True
    name = header.cells[header.names - header.first][0]
    if is_time_name(name) and not re.search("(?i)count|frame|^samples?$", name) and (second > 0).all():
        raise InputError(
            f"{path}, line {header.rows[header.names].line.number} is the header, and it has one name too few for "
            f"the rows below, so {name!r} could be the first or the second column; name every column"
        )
    return False


def _stated_rate_hz(header: Header, titles: str) -> float | None:
    rates_hz = {float(found) for found in _STATED_RATE.findall(titles)}
    if header.first and filled_width(above := header.rows[header.first - 1].cells) == 1:
        vicon = any("sub frame" in map(str.casefold, row) for row in header.cells)  # it gives the bare number
        rates_hz |= set(numbers(above[:1]).tolist()) if vicon and is_number(above[0]) else set()
    return rates_hz.pop() if len(rates_hz) == 1 and 0 < min(rates_hz) < 1e7 else None


def _extent(text: str, header: Header) -> tuple[tuple[tuple[int, int], ...], tuple[str, ...], Header | None]:
    """The spans of a table's rows, a note on what follows them, and the header of the next table."""
    start, spans = header.rows[header.body - 1].line.end, []
    recording = any(row.is_sample for row in header.rows[header.body :][:3])
    for lines in _breaks(text, header.rows[header.body - 1].line) if recording else ():
        line, rows = lines[0], as_rows(lines, header.separator)
        if line.start < start:
            continue
        following = recording_header(rows, header.separator, at_once=True)
        if following and _repeats(following, header):
            spans.append((start, line.start))
            start = following.rows[following.body - 1].line.end
        elif following and following.has_time and header.has_time:
            whole = as_rows(sample_lines(text, line.start, line.number), header.separator)
            return (*spans, (start, line.start)), (), following._replace(rows=whole)
        elif COMMENT.match(line.text):
            spans.append((start, line.start))
            start = line.end
        elif header.has_time and not any(row.is_sample and row.values > 1 for row in rows):
            apart = not re.search(r"\w", text[text.rfind("\n", 0, line.start - 1) : line.start])
            if (apart or not any(row.values for row in rows)) and not re.search(r"\w", text[lines[-1].end :]):
                return (*spans, (start, line.start)), (f"line {line.number} and those after it hold no samples",), None
    return (*spans, (start, len(text))), (), None


def _repeats(following: Header, header: Header) -> bool:
    """As on each page of a printed table. Two of Vicon's sections can share all but their groups' names."""
    return following.cells == header.cells[-len(following.cells) :]


def _breaks(text: str, last: Line) -> Iterator[list[Line]]:
    """From each line below `last` that starts with a word, that line and some after it."""
    position, number = last.start, last.number
    budget = _MOST_BREAK_LINES
    for found in _WORDS.finditer(text, last.end - 1):
        number, position = number + text.count("\n", position, found.start() + 1), found.start() + 1
        if lines := sample_lines(text, position, number, rows=3):
            yield lines
        if (budget := budget - len(lines) - 1) < 0:
            return
