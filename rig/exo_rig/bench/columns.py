"""Reads a torque test from a table that another program wrote."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from exo_rig.bench.analysis.recording import BenchRecording, Series
from exo_runtime.errors import InputError
from exo_runtime.readers.tables.cells import unwrap_counter
from exo_training.data import Table
from exo_training.data.tables import read_tables

TIME_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_FEWEST_ROWS, _MOST_ROWS = 20, 2_000_000
_LARGEST_NM = 1e9
_NM_PER = {"Nmm": 1e-3, "Ncm": 1e-2}
_LIKELY_PERIOD_S = 0.5  # rows further apart than this are more often in ms than slow


@dataclass(frozen=True)
class Columns:
    """Which columns of a recorded torque test hold what, and in which units."""

    time: str
    command: str
    measured: str
    time_unit: str = ""  # by default seconds, unless that looks unlikely
    command_scale: float = 1.0  # Nm per unit
    measured_scale: float = 1.0
    latency_s: float = 0.0  # of the sensor


def table_of(path: Path, columns: Columns) -> Table:
    """Of a file's tables, the first with both torques."""
    tables = read_tables(path)
    table = max(tables, key=lambda each: each.has(columns.command) + each.has(columns.measured))
    table.notes += [f"Of {len(tables)} tables, that of line {table.section.header_line} is read"] * (len(tables) > 1)
    return table


def read_recording(table: Table, columns: Columns, notes: list[str]) -> tuple[BenchRecording, Series]:
    """The recording, and each row's time from the first. A row may leave either torque empty."""
    if len(table) > _MOST_ROWS:
        raise InputError(
            f"{table.path} is over the limit of {_MOST_ROWS:,} rows; delete the rows from before and after the test, "
            "or split the file"
        )
    if len({table.position(name) for name in (columns.time, columns.command, columns.measured)}) < 3:
        raise InputError(f"--time, --command and --measured must name three different columns of {table.path}")
    time_s = _time_s(table, columns, notes)
    command_s, command_nm = _torque(table, time_s, columns.command, columns.command_scale, notes)
    sample_s, measured_nm = _torque(table, time_s, columns.measured, columns.measured_scale, notes)
    recording = BenchRecording(command_s, command_nm, sample_s - columns.latency_s, measured_nm)
    recording = recording.between(command_s[0], np.inf)
    if len(recording.sample_s) < _FEWEST_ROWS:
        raise InputError(
            f"{table.path}: {columns.measured!r} and {columns.command!r} have almost no period of time in common, so "
            "they cannot be compared; record both during the same test"
        )
    if not np.ptp(recording.held_nm(recording.sample_s)):
        raise InputError(
            f"{table.path}: {columns.command!r} never changes, so no gain can be measured; record a ramp or steps"
        )
    return recording, time_s


def _time_s(table: Table, columns: Columns, notes: list[str]) -> Series:
    stated, clock_s = table.heading(columns.time).unit, table.clock_s(columns.time)
    unit = "s" if clock_s is not None else columns.time_unit or stated * (stated in TIME_UNITS_S)
    times, wrap = unwrap_counter(table.numbers(columns.time)) if clock_s is None else (clock_s, "")
    notes += [f"{columns.time!r} {wrap}."] * bool(wrap)
    rows = np.flatnonzero(np.isfinite(times))
    gaps = np.diff(times[rows])
    if (gaps < 0).any():
        place = table.place(int(rows[1:][gaps < 0][0]), columns.time)
        raise InputError(f"{place}: time runs backwards; sort the rows, or give each run a file of its own")
    if np.count_nonzero(gaps) < _FEWEST_ROWS - 1:
        raise InputError(f"{table.path}: {columns.time!r} has under {_FEWEST_ROWS} different times; record for longer")
    if (period := float(np.median(gaps[gaps > 0]))) > _LIKELY_PERIOD_S and not unit:
        problem = f"{columns.time!r} advances by {period:g} a row, which is unlikely in seconds"
        raise InputError(f"{table.path}: {problem}; give --time-unit, one of {', '.join(TIME_UNITS_S)}")
    return np.asarray((times - times[rows[0]]) * TIME_UNITS_S[unit or "s"])


def _torque(table: Table, time_s: Series, name: str, scale: float, notes: list[str]) -> tuple[Series, Series]:
    values, stated = table.numbers(name), table.heading(name).unit
    if scale == 1 and stated in _NM_PER:
        scale = _NM_PER[stated]
        notes.append(f"{name!r} is in {stated} by its header, and is turned into Nm.")
    if (huge := np.abs(values) > _LARGEST_NM).any():
        raise InputError(
            f"{table.place(int(huge.argmax()), name)}: this number is too large to be a real torque; correct it, or "
            "leave the cell empty"
        )
    known = np.isfinite(time_s) & np.isfinite(values)
    time_s, values = time_s[known], values[known]
    last = np.diff(time_s, append=np.inf) > 0  # of rows with one time
    if last.sum() < _FEWEST_ROWS:
        raise InputError(f"{table.path}: {name!r} has under {_FEWEST_ROWS} numbers; check the column, or record more")
    return time_s[last], values[last] * scale
