"""A file of commands at set times, such as `12.5 level 0.5`."""

import re
from pathlib import Path

from exo_runtime.contracts.text import read_text
from exo_runtime.errors import InputError
from exo_runtime.pipeline.commands import GRAMMAR, Command, read_command

_MOST_BYTES = 2**20
_LATEST_S = 1e6
# A command begins with a letter, so 1,5 is one number, as in many countries. Spreadsheets may quote each cell.
_LINE = re.compile(
    r""""?(?P<time>(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?) ?s?"?[ ,;:]+(?P<quote>"?)(?P<command>[^\d"].*)(?P=quote)""",
    re.ASCII | re.IGNORECASE,
)
_COMMENT = re.compile(r"#(?!(N/A|[A-Z/0]+[!?]))")  # but not a spreadsheet's error, such as #REF!
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")


def read_schedule(path: Path) -> list[tuple[float, Command]]:
    """Each command with its time in seconds. Its `from` names its line."""
    timed: list[tuple[float, Command]] = []
    for number, line in enumerate(read_text(path, _MOST_BYTES).split("\n"), 1):
        text, where = " ".join(line.split()).strip(",; "), f"{path}, line {number}"
        if not text or _COMMENT.match(text):
            continue
        if not (match := _LINE.fullmatch(text)):
            raise InputError(f"{where}: write a time in seconds and then a command, as in `12.5 level 0.5`")
        if _THOUSANDS.fullmatch(match["time"]):
            raise InputError(
                f"{where}: {match['time']} can be read in two ways, since its comma could mark decimals or "
                "thousands; write the time with no comma, as in 1.2 or 1200"
            )
        at_s = float(match["time"].replace(",", "."))
        if at_s > _LATEST_S:
            raise InputError(f"{where}: give a time of up to {_LATEST_S:,.0f} s")
        if timed and at_s < timed[-1][0]:
            raise InputError(
                f"{where}: {at_s:g} s is earlier than the time on the line above; count each time from the start of "
                "the run"
            )
        words = match["command"]
        if not (command := read_command(words) or read_command(words.partition("#")[0])):
            raise InputError(f"{where}: {words[:60]!r} is not a command; write one of: {GRAMMAR}")
        timed.append((at_s, {**command, "from": where}))
    if not timed:
        raise InputError(
            f"{path} has no command; write one on each line, after its time in seconds, as in `12.5 level 0.5`"
        )
    return timed
