"""When each column of a lab's file was sampled: by a time column, its own or the file's, by a counter, or by a rate."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from exo_runtime.errors import InputError
from exo_runtime.readers.tables.cells import unwrap_counter
from exo_runtime.readers.tables.headings import is_time_name
from exo_training.data.clock import Rows
from exo_training.data.sources.mapping import FileRule
from exo_training.data.sources.units import SECONDS
from exo_training.data.streams import TIME, Doubles, TimeSeries, column_key
from exo_training.data.tables import Table

COUNTER = re.compile(r"(packet|sample)?[ _]?count(er)?|frames?#?|samples?", re.IGNORECASE)
_SUB_FRAME = "Sub Frame"  # Vicon's count within a camera's frame
_RATE_TOLERANCE = 0.05
_COPY_FRACTION = 0.01  # of a column's range: a solver's second row at one time differs by less
_MOST_REPEATS_FRACTION = 0.3


@dataclass(frozen=True, eq=False)
class Sampling:
    rows: Rows  # of the file
    time_s: Doubles
    column: str = ""  # that the times are from
    first_count: float | None = None  # where they are from a counter that other files may share
    counts_per_s: float = 0.0
    notes: tuple[str, ...] = ()

    def noted(self, note: str) -> "Sampling":
        return replace(self, notes=(*self.notes, note)) if note else self


def clock_of(file: TimeSeries, rule: FileRule, source: str) -> str | float:
    """The time column of `source`, or else its rate. Columns with one answer are sampled together."""
    named = rule.time or TIME
    if not isinstance(file, Table):
        return rule.rate_hz if rule.rate_hz and not rule.time else named
    position, headings = file.headings.find(source)[0], file.headings
    if rule.time or (file.has(TIME) and not rule.rate_hz):
        return headings.unique_name(_own_time(file, named, rule, position))
    rate_hz = headings.columns[position].rate_hz or (file.has(_SUB_FRAME) and file.section.rate_hz) or rule.rate_hz
    if not rule.rate_hz:
        timed = [at for at, each in enumerate(headings.columns[:position]) if _is_timed(each.own, each.unit)]
        if timed:
            return headings.unique_name(timed[-1])
    if not (rate_hz := rate_hz or file.section.rate_hz):
        hint = next((f"such as {name!r}" for name in file.names if is_time_name(name)), "if it has one")
        raise InputError(
            f"{file.path} has no column 'time'; in the mapping file, set `time` to the name of the column with the "
            f"times ({hint}), or set `rate_hz` to the sample rate"
        )
    return rate_hz


def _is_timed(name: str, unit: str) -> bool:
    return is_time_name(name) and unit in SECONDS


def _family(name: str) -> str:
    """Delsys heads each channel's times with X[s] or NAME Time Series, and other programs then number the repeats."""
    key = column_key(name)
    return "time_series" if "time_series" in key else re.sub(r"(?<=[\])])[._]?\d+$|\.\d+$", "", key)


def _own_time(table: Table, named: str, rule: FileRule, position: int) -> int:
    columns = table.headings.columns
    found = table.headings.find(named) or [table.position(named)]
    if rule.time_unit:  # Shimmer has one in ticks beside one in ms
        found = [at for at in found if columns[at].unit == rule.time_unit] or found
    if len(found) > 1 and found[1] == found[0] + 1:
        table.position(named)  # side by side they are no channels' own, so this refuses them
    family, unit = _family(columns[found[0]].own), columns[found[0]].unit
    alike = [at for at, each in enumerate(columns) if _family(each.own) == family and each.unit == unit]
    if len(found) == 1 and found[0] + 1 in alike:
        return found[0]
    nearest = max((at for at in alike if at < position), default=found[0])
    return position - 1 if position - 1 > nearest and _times_its_neighbour(table, nearest, position - 1) else nearest


def _times_its_neighbour(table: Table, named: int, position: int) -> bool:
    """Whatever it is called: it rises evenly over the same span as the named times, and ends with the next column."""
    if (position - named) % 2:
        return False
    try:
        times, own, values = (table.numbers(table.headings.unique_name(at)) for at in (named, position, position + 1))
    except InputError:
        return False
    if not (_is_even(own) and _is_even(times)) or np.isfinite(values[np.isnan(own)]).any():
        return False
    if np.isfinite(own).sum() != np.isfinite(times).sum():
        return bool(1 / 3 < (np.nanmax(own) - np.nanmin(own)) / (np.nanmax(times) - np.nanmin(times)) < 3)
    with contextlib.suppress(InputError):  # or the whole table is in such pairs
        pairs = range(named, len(table.names) - 1, 2)
        return len(pairs) > 2 and all(_is_even(table.numbers(table.headings.unique_name(at))) for at in pairs)
    return False


def _is_even(times: Doubles) -> bool:
    steps = np.diff(times[np.isfinite(times)])
    return len(steps) > 2 and steps.min() > 0 and steps.max() < 1.5 * steps.min()


def sample(file: TimeSeries, rule: FileRule, clock: str | float, sources: Sequence[str]) -> Sampling:
    """`clock` is what `clock_of` gave for each of `sources`."""
    found = _by_column(file, rule, clock) if isinstance(clock, str) else _by_rate(file, rule, clock, sources[0])
    steps_s = np.diff(found.time_s)
    if (steps_s > 0).all():
        return found
    columns = []
    for source in sources:
        with contextlib.suppress(InputError):  # it is text, or is refused when it is used
            columns.append(file.numbers(source)[found.rows])
    return _without_repeats(file, rule, *_without_padding(found, np.array(columns).reshape(-1, len(found.rows))))


def _read_times(file: TimeSeries, name: str) -> tuple[Doubles, str, str]:
    """Unwrapped; the unit that the file states; and a note."""
    if isinstance(file, Table) and (clock_s := file.clock_s(name)) is not None:
        return clock_s, "clock", ""
    times, note = unwrap_counter(file.numbers(name))
    if np.isnan(times).all():
        raise InputError(
            f"{file.path}: the column {name!r} is empty; in the mapping file, set `time` to another column, or set "
            "`rate_hz` to the sample rate"
        )
    unit = file.heading(name).unit if isinstance(file, Table) else ""
    return times, unit if unit in SECONDS else "", note and f"{name!r} {note}"


def usual_step(times: Doubles) -> float:
    steps = np.diff(times[np.isfinite(times)])
    if not len(steps := steps[steps > 0]):
        return np.nan
    return float(steps[steps < 1.5 * np.quantile(steps, 0.5, method="lower")].mean())


def _by_column(file: TimeSeries, rule: FileRule, name: str) -> Sampling:
    times, stated, note = _read_times(file, name)
    if rule.time_unit and stated not in ("", "clock", rule.time_unit):
        raise InputError(
            f"{file.path} has {name!r} in {stated} by its header, not {rule.time_unit}; correct time_unit in the "
            "mapping file"
        )
    unit = "s" if stated == "clock" else rule.time_unit or stated
    titled_hz = file.section.rate_hz if isinstance(file, Table) else None
    whole, step = not (times[np.isfinite(times)] % 1).any(), usual_step(times)
    counts = whole and (COUNTER.fullmatch(name) is not None or (not unit and step < 1.5))
    if counts and (rule.rate_hz or not unit):
        if not (rate_hz := rule.rate_hz or titled_hz):
            if not COUNTER.fullmatch(name):  # whole seconds, which suit a slow stream
                return Sampling(np.arange(len(times)), times, name)
            raise InputError(f"{file.path}: {name!r} counts samples; give their rate in the mapping, as rate_hz")
        return _counted(file, name, times, 1.0, rate_hz).noted(note)
    if whole and rule.rate_hz and not unit:
        note = note or f"{name!r} is read as a counter that rises by {step:g} per sample, at {rule.rate_hz:g} Hz"
        return _counted(file, name, times, step, rule.rate_hz).noted(note)
    time_s = times * SECONDS[unit or "s"]
    if rule.rate_hz and abs((own_hz := 1 / usual_step(time_s)) / rule.rate_hz - 1) > _RATE_TOLERANCE:
        raise InputError(
            f"{file.path}: {name!r} in {unit or 's'} gives {own_hz:.4g} Hz, and the mapping has rate_hz = "
            f"{rule.rate_hz:g}; correct time_unit, or keep only one of time and rate_hz"
        )
    return Sampling(np.arange(len(times)), time_s, name).noted(note)


def _counted(file: TimeSeries, name: str, counts: Doubles, step: float, rate_hz: float) -> Sampling:
    rows, titled_hz = np.arange(len(counts)), file.section.rate_hz if isinstance(file, Table) else None
    if column_key(name) == "frame" and file.has(_SUB_FRAME):  # each table has its own rate, and frame 1 is time 0
        within = np.nan_to_num(file.numbers(_SUB_FRAME))
        parts, own_hz = within.max() + 1, titled_hz or rate_hz
        found = Sampling(rows, ((counts - 1) * parts + within) / own_hz, name)
        return found.noted(f"its rate is {own_hz:g} Hz by its header" * (rate_hz not in (own_hz, own_hz / parts)))
    first = float(counts[np.isfinite(counts)][0])
    found = Sampling(rows, (counts - first) / step / rate_hz, name, first, step * rate_hz)
    return found.noted(_rate_note(rate_hz, titled_hz))


def _rate_note(rate_hz: float, titled_hz: float | None) -> str:
    differs = titled_hz and abs(titled_hz / rate_hz - 1) > _RATE_TOLERANCE
    return f"it is read at the mapping's {rate_hz:g} Hz, although its header states {titled_hz:g} Hz" if differs else ""


def _by_rate(file: TimeSeries, rule: FileRule, rate_hz: float, source: str) -> Sampling:
    """A counter or clock that keeps to this rate still shows where rows are lost."""
    rows, unused = np.arange(len(file.numbers(source))), ""
    own_rate = isinstance(file, Table) and file.heading(source).rate_hz is not None
    for name in [] if own_rate else filter(is_time_name, file.names):
        with contextlib.suppress(InputError):
            times, _, note = _read_times(file, name)
            if COUNTER.fullmatch(name):
                found = _counted(file, name, times, 1.0, rate_hz)
            else:
                scale = min(SECONDS.values(), key=lambda each: abs(np.log(usual_step(times) * each * rate_hz)))
                found = Sampling(rows, (times - times[0]) * scale, name)
            periods = np.diff(found.time_s) * rate_hz
            slots = np.rint(periods)
            if len(slots) and np.abs(periods - slots).max() < 0.25 and slots.min() >= 0 and np.median(slots) == 1:
                lost = int((slots[slots > 1] - 1).sum())
                found = replace(found, time_s=found.time_s[0] + np.r_[0, slots.cumsum()] / rate_hz).noted(note)
                return found.noted(f"{name!r} shows {lost} lost samples" * bool(lost))
            unused = unused or f"its rows are taken to be at {rate_hz:g} Hz, although {name!r} suggests otherwise"
    if own_rate:  # a slower channel's column ends early
        rows = rows[: np.flatnonzero(np.r_[True, np.isfinite(file.numbers(source))])[-1]]
    titled_hz = file.section.rate_hz if isinstance(file, Table) and not own_rate else None
    found = Sampling(rows, rows / rate_hz).noted(unused).noted(_rate_note(rate_hz, titled_hz))
    return found.noted(f"its rate is {rate_hz:g} Hz by its header" * (rate_hz != rule.rate_hz))


def _without_padding(found: Sampling, columns: Doubles) -> tuple[Sampling, Doubles]:
    """Rows with no time and no value belong to other channels. So do zeros below a slower channel's end."""
    empty = np.isnan(found.time_s) & np.isnan(columns).all(axis=0)
    zeros = (np.nan_to_num(found.time_s) == 0) & ~np.nan_to_num(columns).any(axis=0)
    kept = ~(empty | np.logical_and.accumulate(zeros[::-1])[::-1])
    return replace(found, rows=found.rows[kept], time_s=found.time_s[kept]), columns[:, kept]


def _without_repeats(file: TimeSeries, rule: FileRule, found: Sampling, columns: Doubles) -> Sampling:
    """Of rows with one time the first stays, if the others are copies."""
    repeats = np.flatnonzero(np.diff(found.time_s) == 0) + 1
    if not len(repeats):
        return found
    ranges = np.ptp(np.nan_to_num(columns), axis=1, keepdims=True)
    change = np.abs(columns[:, repeats] - columns[:, repeats - 1])
    many = len(repeats) > _MOST_REPEATS_FRACTION * len(found.rows)
    conflicts = repeats[(change > (0 if many else _COPY_FRACTION) * ranges).any(axis=0)]
    if len(conflicts) and (many or not rule.drop_repeats):
        fix = "save the times with all their digits"
        fix += ", or give rate_hz in place of time" if many else ", or leave such rows out with drop_repeats = true"
        place = file.place(int(found.rows[conflicts[0]]), found.column)
        raise InputError(
            f"{place}: this row repeats the previous row's time, with different values; {fix} in a mapping"
        )
    kept = np.delete(np.arange(len(found.rows)), repeats)
    found = replace(found, rows=found.rows[kept], time_s=found.time_s[kept])
    return found.noted(f"rows that repeat the time before them are left out: {len(repeats)}")


def shared_starts_s(samplings: Sequence[Sampling]) -> list[float]:
    """Sensors that share a counter may begin at different counts. Each start is from the earliest."""
    starts_s = [0.0] * len(samplings)
    counted = [(at, each, each.first_count) for at, each in enumerate(samplings) if each.first_count is not None]
    for key in {(column_key(each.column), f"{each.counts_per_s:.3g}") for _, each, _ in counted}:
        own = [row for row in counted if (column_key(row[1].column), f"{row[1].counts_per_s:.3g}") == key]
        full = 2**16 if max(first for _, _, first in own) < 2**16 else 2**32
        offsets_s = [((first - own[0][2] + full / 2) % full - full / 2) / each.counts_per_s for _, each, first in own]
        if np.ptp(offsets_s) < min(np.nanmax(each.time_s, initial=0) for _, each, _ in own):  # else they are unrelated
            for (at, _, _), offset_s in zip(own, offsets_s, strict=True):
                starts_s[at] = offset_s - min(offsets_s)
    return starts_s
