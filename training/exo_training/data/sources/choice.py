"""Which column a mapping means, where a file has several of one name."""

import re
from collections.abc import Sequence

from exo_runtime.errors import InputError
from exo_runtime.readers.tables.headings import Heading
from exo_training.data.streams import TimeSeries
from exo_training.data.tables import Table

# By a channel's own unit: the words that name its quantity, and the units that it comes in.
_QUANTITIES = {
    "m_s2": (r"(?<!free)(?<!free_)acc", ("m/s2", "g", "mg", "mm/s2")),
    "rad_s": (r"gyr|angular.?(vel|rate)", ("deg/s", "rad/s", "rpm")),
}


def quantity_of(heading: Heading) -> str:
    """m_s2 for an accelerometer's column, rad_s for a gyro's, and else empty."""
    text = " ".join(heading.labels).casefold()
    named = [own for own, (words, _) in _QUANTITIES.items() if re.search(words, text)]
    if len(named) == 1 or "free" in text:
        return "".join(named)
    return next((own for own, (_, units) in _QUANTITIES.items() if heading.unit in units), "")


def locate(files: Sequence[TimeSeries], name: str, quantity: str = "", unit: str = "") -> tuple[TimeSeries, str] | None:
    """The table and the column's name of its own. Of several, it is the only one of that quantity and unit."""
    found = []
    for file in files:
        if not isinstance(file, Table):
            return (file, name) if file.has(name) else None
        found += [(file, position) for position in file.headings.find(name)]
    if len(found) > 1 and quantity in _QUANTITIES:
        found = [each for each in found if quantity_of(each[0].headings.columns[each[1]]) == quantity] or found
    if len(found) > 1 and unit:
        found = [each for each in found if each[0].headings.columns[each[1]].unit == unit] or found
    if not found:
        return None
    (table, position), (last, _) = found[0], found[-1]
    if last is not table:
        raise InputError(
            f"{table.path} has a column {name!r} in the tables of lines {table.section.header_line} and "
            f"{last.section.header_line}; say which you mean by writing the name of the column's group (the heading "
            "above it) before the column's name, or give each table a file of its own"
        )
    return table, table.headings.unique_name(position if len(found) == 1 else table.position(name))
