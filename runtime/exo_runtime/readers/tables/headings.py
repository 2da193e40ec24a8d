"""What a table's columns are called. A header may have several rows: groups, names, kinds, rates and units."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

_TIME = re.compile(
    r".*(time(?!d)|zeit).*|(t|x|frames?|samples?|(packet|sample)?[ _]?count(er)?)[ _]?(\[m?s\]|\(m?s\))(\W?\d+)?"
    r"|t(_[mun]?s)?|frames?#?|samples?|(packet|sample)?[ _]?count(er)?",
    re.IGNORECASE,
)
# Our spelling of each unit, and the others once `_plain` has tidied them.
_UNITS = {
    "s": r"s|secs?|seconds?",
    "ms": r"ms|msecs?|milli(s|seconds?)",
    "us": r"us|usecs?|micro(s|seconds?)",
    "ns": r"ns|nsecs?|nanoseconds?",
    "deg": r"deg(rees?)?",
    "rad": r"rad(ians?)?",
    "deg/s": r"deg(rees?)?/s(ec)?|dps",
    "rad/s": r"rad/s(ec)?",
    "rpm": r"rpm",
    "m/s2": r"m/s(ec)?(2|/s)|ms-2",
    "mm/s2": r"mm/s2",
    "g": r"gs?",
    "mg": r"mg",
    "N": r"n|newtons?",
    "N/kg": r"n/kg",
    "BW": r"bw",
    "Nm": r"nm",
    "Ncm": r"ncm",
    "Nmm": r"nmm|mnm",
    "Nm/kg": r"nm/kg",
    "Nmm/kg": r"nmm/kg",
}
_OTHER_UNITS = re.compile(
    r"[cmuk]?(m|v|a|w|t|pa|hz|ohms?)(/(s|kg))?|kg|%|degc|nounits?|units?|none|au|ticks|counts?|gauss|local_?flux"
    r"|(h+:)?m+:s+|[\d,e+-]+(hz|s)|-|1"
)
_RATE = re.compile(r"(\d+(?:[.,]\d+)?) ?Hz")
_STATE_PATH = re.compile(r"/?(?:[^/]+/)*([^/]+)/value")


def column_key(name: str) -> str:
    """Columns are known by this, so that letter case and padding do not matter."""
    return "_".join(name.casefold().split())


@lru_cache(maxsize=4096)
def is_time_name(name: str) -> bool:
    return _TIME.fullmatch(name[:200]) is not None


def _plain(text: str) -> str:
    spelt = text[:40].replace("²", "2").replace("°", "deg").replace("\xb5", "u").replace("\u03bc", "u")
    return re.sub(r"[\s^*·.()\[\]]", "", spelt).casefold()


def known_unit(text: str) -> str:
    """Our spelling of one that is written as m/(sec^2), [°/s] or N·m; empty for any other text."""
    plain = _plain(text)
    return next((unit for unit, spelling in _UNITS.items() if re.fullmatch(spelling, plain)), "")


def is_unit_row(row: Sequence[str]) -> bool:
    filled = [cell for cell in row if cell]
    if any(map(is_time_name, filled)):
        return False
    return 2 * sum(bool(known_unit(cell) or _OTHER_UNITS.fullmatch(_plain(cell))) for cell in filled) > len(filled)


@dataclass(frozen=True)
class Heading:
    name: str  # with as many of its labels as it takes to tell it from the others; empty if it has none
    own: str  # its cell in the row of names
    labels: tuple[str, ...]  # from the top row down
    unit: str  # as the header states it; empty if it states none that we know

    @property
    def rate_hz(self) -> float | None:
        found = next(filter(None, map(_RATE.fullmatch, self.labels)), None)
        return (float(found[1].replace(",", ".")) or None) if found else None

    def answers_to(self, name: str) -> bool:
        """Whether `name` is some of its labels, in their order, each with its unit in brackets or without."""
        rests = {_loose(name) + " "}
        for label in self.labels:
            forms = {_loose(label) + " ", _loose(re.sub(r"\s*[(\[][^(\[]*[)\]]$", "", label)) + " "}
            rests |= {rest.removeprefix(form) for rest in rests for form in forms}
        return "" in rests


@lru_cache(maxsize=4096)
def _loose(name: str) -> str:
    return " ".join(re.findall(r"[^\s/:_]+", name.casefold()))


class Headings:
    """Of the columns of one table."""

    def __init__(self, rows: Sequence[Sequence[str]], names_row: int, width: int) -> None:
        grid = [[*row[:width], *[""] * (width - len(row))] for row in rows]
        units = [index != names_row and is_unit_row(row) for index, row in enumerate(grid)]
        _spread_groups(grid, units)
        worded = [row for row, is_units in zip(grid, units, strict=True) if not is_units]
        owns = [
            cell or next((row[at] for row in worded[::-1] if row[at]), "") for at, cell in enumerate(grid[names_row])
        ]
        self.columns = tuple(
            Heading(
                name, owns[at], tuple(row[at] for row in grid if row[at]), _unit([row[at] for row in grid[names_row:]])
            )
            for at, name in enumerate(_distinct(owns, worded))
        )
        self._by_key: dict[str, list[int]] = defaultdict(list)
        for position, heading in enumerate(self.columns):
            for key in {column_key(heading.name), column_key(heading.own)} - {""}:
                self._by_key[key].append(position)
        for position, heading in enumerate(self.columns):
            if state := _STATE_PATH.fullmatch(heading.own[:300]):  # OpenSim's /jointset/hip_r/hip_flexion_r/value
                self._by_key[column_key(state[1])].append(position)
        self._layered = len(rows) > 1

    def find(self, name: str) -> list[int]:
        """The positions of the columns that go by this name. `NAME #2` is the second of them."""
        if found := self._by_key.get(column_key(name)):
            return found
        if numbered := re.fullmatch(r"(.*\S)\s*#([1-9]\d{0,3})", name):
            return self.find(numbered[1])[int(numbered[2]) - 1 :][:1]
        if not self._layered:
            return []
        return [position for position, heading in enumerate(self.columns) if heading.answers_to(name)]

    def unique_name(self, position: int) -> str:
        """What `find` takes for this column alone."""
        found = self.find(name := self.columns[position].name)
        return name if len(found) < 2 else f"{name} #{found.index(position) + 1}"


def _unit(cells: Sequence[str]) -> str:
    """From a column's name and the cells below it: in a cell of its own, or in brackets. A title's does not count."""
    for index, cell in reversed(list(enumerate(cells))):
        bracketed = re.search(r"[(\[](.{1,20})[)\]]$", cell)
        if unit := (known_unit(cell) if index and cell else "") or (known_unit(bracketed[1]) if bracketed else ""):
            return unit
    return ""


def _spread_groups(grid: list[list[str]], units: Sequence[bool]) -> None:
    """A group's name stands over its first column only, and holds for the rest."""
    worded = [row for row, is_units in zip(grid, units, strict=True) if not is_units]
    for index, row in enumerate(worded[:-1]):
        if row[0].startswith("Format="):  # APDM: a sensor's number, and three cells later its name
            starts = [at for at, cell in enumerate(row) if cell][1:]
            row[0] = ""
            for number, name in zip(starts[::2], starts[1::2], strict=False):
                row[number], row[name] = row[name], ""
        group = ""
        for at, cell in enumerate(row):
            below = [lower[at] for lower in worded[index + 1 :] if lower[at]]
            group = cell or group
            if below and not any(map(is_time_name, below)):
                row[at] = group


def _distinct(owns: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """Each name that is repeated gains the labels in which its columns differ."""
    groups = defaultdict(list)
    for position, own in enumerate(owns):
        groups[column_key(own)].append(position)
    names = list(owns)
    for key, positions in groups.items():
        if not key or len(positions) == 1:
            continue
        used: list[Sequence[str]] = []
        for row in rows:
            before, after = ({tuple(each[at] for each in some) for at in positions} for some in (used, [*used, row]))
            if len(after) > len(before) or all(row[at] == owns[at] for at in positions):
                used.append(row)
        for at in positions:
            labels = [row[at] for row in used if row[at]]
            names[at] = " ".join(labels if owns[at] in labels else [*labels, owns[at]])
    return names
