"""A lab's files seen through a mapping: with our columns' names, units and signs, and on one clock."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from exo_runtime.errors import InputError, suggest
from exo_runtime.readers.log import read_log
from exo_training.data.align import align
from exo_training.data.clock import Rows
from exo_training.data.columns import KNOWN_COLUMNS, MOMENT_COLUMNS
from exo_training.data.resample import low_pass
from exo_training.data.sources import opensim, units
from exo_training.data.sources.choice import locate
from exo_training.data.sources.log import log_stream
from exo_training.data.sources.mapping import ColumnRule, FileRule, Mapping
from exo_training.data.sources.matlab import read_matlab_table
from exo_training.data.sources.patterns import TrialFiles
from exo_training.data.sources.sampling import Sampling, clock_of, sample, shared_starts_s
from exo_training.data.streams import TIME, Doubles, TimeSeries, column_key
from exo_training.data.tables import Table, read_tables
from exo_training.data.timing import timing_of
from exo_training.data.trial import Trial, require_own_units


class _Column(NamedTuple):
    file: TimeSeries
    source: str
    gain: float = 1.0
    offset: float = 0.0
    differentiated: bool = False
    filter_hz: float = 0.0


class ColumnMatch(NamedTuple):
    """A column of ours, and where a file has it."""

    ours: str
    file: TimeSeries
    source: str
    rule: ColumnRule

    @property
    def is_angle(self) -> bool:
        return self.ours in KNOWN_COLUMNS and KNOWN_COLUMNS[self.ours].unit == "rad"


def read_file(path: Path, rule: FileRule) -> Sequence[TimeSeries]:
    """Its tables."""
    if path.suffix.lower() == ".mcap":
        return [log_stream(read_log(path))]
    if path.suffix.lower() == ".mat":
        return [read_matlab_table(path)]
    return read_tables(path, skip_rows=rule.skip_rows, header_line=rule.header_line)


def find_matches(tables: Sequence[TimeSeries], mapping: Mapping, target: str, rule: ColumnRule) -> list[ColumnMatch]:
    found = []
    for ours, theirs in mapping.expand(target, rule):
        quantity = KNOWN_COLUMNS[ours].unit if ours in KNOWN_COLUMNS else ""
        if place := locate(tables, theirs, quantity, rule.unit):
            found.append(ColumnMatch(ours, *place, rule))
    return found


def passed_over(match: ColumnMatch) -> str:
    """Why a file of OpenSim's does not have this column after all, if so."""
    if isinstance(match.file, Table) and opensim.is_static(match.file):
        return "is a static pose"
    if isinstance(match.file, Table) and match.is_angle and opensim.holds_no_angles(match.file):
        return "holds speeds, errors or forces under the angles' names"
    return ""


class MappedStream:
    """The columns of one file that were sampled together."""

    def __init__(self, rule: FileRule, columns: dict[str, _Column], sampling: Sampling) -> None:
        self._file = next(iter(columns.values())).file
        self.path, self.rule, self.sampling, self.shift_s = self._file.path, rule, sampling, 0.0
        self._columns, self.names = columns, tuple(columns)

    def has(self, name: str) -> bool:
        return column_key(name) in self._columns

    def numbers(self, name: str) -> Doubles:
        if name == TIME:
            return self.sampling.time_s + self.shift_s
        column = self._columns[column_key(name)]
        values = self._file.numbers(column.source)
        if isinstance(self._file, Table) and name.endswith("_force_y"):
            values[_dropouts(self._file, column.source)] = np.nan
        values = values[self.sampling.rows] * column.gain + column.offset
        if not (column.differentiated or column.filter_hz):
            return values
        timing = timing_of(self)
        gaps = np.flatnonzero(np.diff(timing.time_s) > timing.gap_s)
        if column.filter_hz:
            return np.concatenate(
                [low_pass(part, timing.rate_hz, column.filter_hz) for part in np.split(values, gaps + 1)]
            )
        rates = np.gradient(values, timing.time_s - timing.time_s[0])
        rates[np.concatenate([gaps, gaps + 1])] = np.nan
        return np.asarray(rates)

    def texts(self, name: str) -> list[str]:
        source = self._columns[column_key(name)].source
        cells = (
            self._file.texts(source) if isinstance(self._file, Table) else list(map(str, self._file.numbers(source)))
        )
        return [cells[row] for row in self.sampling.rows]

    def place(self, row: int, name: str) -> str:
        source = self.sampling.column if name == TIME else self._columns[column_key(name)].source
        return self._file.place(int(self.sampling.rows[row]), source)


def _dropouts(table: Table, source: str) -> Rows:
    """While a Loadsol is out of reach it writes -1 for each of its zones, and a total of 0 as if it were in the air."""
    sole = table.heading(source).labels[0].partition("::")[0]
    zones = [
        each.name for each in table.headings.columns if each.unit == "N" and each.labels[0].startswith(f"{sole}::")
    ]
    return np.flatnonzero(np.all([table.numbers(zone) == -1 for zone in zones], axis=0) if zones else [])


def _file_columns(
    tables: Sequence[TimeSeries],
    mapping: Mapping,
    rule: FileRule,
    mass_kg: float,
    given: Collection[str],
    notes: list[str],
) -> dict[str, _Column]:
    """`given` are the columns that the trial has from other files of this rule."""
    matches, path = [], tables[0].path
    for target, column_rule in rule.columns.items():
        if not ((found := find_matches(tables, mapping, target, column_rule)) or rule.optional):
            wanted, names = mapping.expand(target, column_rule)[-1][1], [n for table in tables for n in table.names]
            raise InputError(f"{path} has no column {wanted!r}, which the mapping names; {suggest(wanted, names)}")
        matches += found
    notes += [f"{path.name} {reason}, and is passed over" for reason in set(map(passed_over, matches)) - {""}]
    states = isinstance(tables[0], Table) and opensim.is_states(tables[0])
    matches = [match for match in matches if not (passed_over(match) or (states and match.ours in given))]
    angle_unit = _opensim_unit(matches, notes)
    columns: dict[str, _Column] = {}
    for file in tables if rule.keep else ():
        used = {column_key(name) for name in (rule.time, TIME, *(m.source for m in matches if m.file is file))}
        kept = {column_key(name): _Column(file, name) for name in file.names if column_key(name) not in used}
        if isinstance(file, Table):
            require_own_units(file, kept)
        columns |= kept
    columns |= {match.ours: _converted(match, angle_unit, mass_kg) for match in matches}
    for name in (match.ours for match in matches if match.is_angle):
        if f"{name}_velocity" not in columns and f"{name}_velocity_filt" not in columns:
            columns[f"{name}_velocity"] = columns[name]._replace(differentiated=True)
    filtered = columns.keys() & MOMENT_COLUMNS
    return columns | {name: columns[name]._replace(filter_hz=mapping.label_filter_hz) for name in filtered}


def _opensim_unit(matches: Sequence[ColumnMatch], notes: list[str]) -> str:
    """Of a file's angles, where it is OpenSim's and either states that or is left to show it."""
    angles = [match for match in matches if match.is_angle]
    if not (angles and isinstance(table := angles[0].file, Table) and opensim.is_opensim(table)):
        return ""
    if "indegrees" not in table.header and all(match.rule.unit != units.FROM_HEADER for match in angles):
        return ""
    unit, note = opensim.angle_unit(table, {m.ours: m.rule.scale * m.file.numbers(m.source) for m in angles})
    notes += [note] * bool(note)
    return unit


def _converted(match: ColumnMatch, angle_unit: str, mass_kg: float) -> _Column:
    (ours, file, source, rule), factor = match, 1.0
    if channel := KNOWN_COLUMNS.get(ours):
        stated = file.heading(source).unit if isinstance(file, Table) else ""
        stated = (match.is_angle and angle_unit) or units.spelt_unit(channel, stated) or ""
        unit = stated if rule.unit == units.FROM_HEADER else rule.unit
        if rule.unit == units.FROM_HEADER and not stated:
            raise InputError(
                f"{file.path} states no unit for {source!r} in its header; give the column's `unit` in a mapping "
                "file (`exoloop data mapping FILE` drafts one)"
            )
        if units.AUTO in (unit, rule.positive):
            raise InputError(
                f'{file.path}: {source!r} has too little data for "auto" to infer its unit or sign; in the mapping '
                'file, state the column\'s `unit`, and as `positive` its positive direction, such as "flexion"'
            )
        if stated not in ("", unit) and rule.scale == 1:
            raise InputError(
                f"{file.path} has {source!r} in {stated} by its header, not {unit}; in the mapping file, set unit = "
                '"header" for this column, to use the unit that the file states'
            )
        joint = units.joint_of(channel)
        direction = units.DIRECTIONS[joint][rule.positive] if joint else 1
        factor = direction * units.si_per_unit(channel, unit, mass_kg) / channel.si_per_column
    return _Column(file, source, factor * rule.gain(ours), factor * rule.offset)


def _streams(rule: FileRule, columns: dict[str, _Column]) -> list[MappedStream]:
    """One for each clock. Channels whose own time columns are equal share one."""
    groups: dict[tuple[TimeSeries, str | float], dict[str, _Column]] = defaultdict(dict)
    for name, column in columns.items():
        groups[column.file, clock_of(column.file, rule, column.source)][name] = column
    found: list[tuple[TimeSeries, Sampling, dict[str, _Column]]] = []
    for (file, clock), own in groups.items():
        sampling = sample(file, rule, clock, list(dict.fromkeys(column.source for column in own.values())))
        for other_file, other, shared in found:
            same = np.array_equal(other.rows, sampling.rows) and np.array_equal(other.time_s, sampling.time_s)
            if other_file is file and same:
                shared |= own
                break
        else:
            found.append((file, sampling, own))
    return [MappedStream(rule, own, sampling) for _, sampling, own in found]


def read_mapped_trial(mapping: Mapping, files: TrialFiles, mass_kg: float, folder: Path) -> Trial:
    streams: list[MappedStream] = []
    notes: list[str] = []
    for index, path in sorted(files, key=lambda file: (mapping.files[file[0]].clock == "mocap", _order(*file))):
        rule, tables = mapping.files[index], read_file(path, mapping.files[index])
        given = {name for stream in streams if stream.rule is not rule for name in stream.names}
        alike = {name.removeprefix(rule.prefix) for stream in streams if stream.rule is rule for name in stream.names}
        columns = _file_columns(tables, mapping, rule, mass_kg, alike, notes)
        own = _streams(rule, {rule.prefix * _is_given(name, given) + name: each for name, each in columns.items()})
        notes += [note for table in tables if own and isinstance(table, Table) for note in table.notes]
        notes += [f"{path.name}: {note}" for stream in own for note in stream.sampling.notes]
        streams += own
    if not streams:
        if notes:
            raise InputError(f"{files[0][1].parent}: {notes[0]}; no other file holds motion data, so add one that does")
        raise InputError(f"{files[0][1]} has none of the mapping's columns; correct the mapping, or move the file")
    for stream, start_s in zip(streams, shared_starts_s([stream.sampling for stream in streams]), strict=True):
        stream.shift_s = start_s
        notes += [f"{stream.path.name} starts {start_s:g} s late, by {stream.sampling.column!r}"] * bool(start_s)
    notes += _align(mapping, streams) if mapping.align else []
    return Trial(folder, streams, notes=list(dict.fromkeys(notes)))


def _order(index: int, path: Path) -> tuple[int, bool, Path]:
    return index, "states" in path.name.casefold(), path  # a simulation's states only fill in for its kinematics


def _is_given(name: str, given: Collection[str]) -> bool:
    return name in given or f"{name}_filt" in given


def _align(mapping: Mapping, streams: Sequence[MappedStream]) -> list[str]:
    """Shifts the motion capture, by the right knee if both have it. Returns what it did."""
    sensors, mocap = ([each for each in streams if each.rule.clock == clock] for clock in ("sensors", "mocap"))
    if not (sensors and mocap):
        return []
    for column in ("knee_angle_r", "knee_angle_l"):
        encoder = next((stream for stream in sensors if stream.has(column)), None)
        camera = next((stream for stream in mocap if stream.has(stream.rule.prefix + column)), None)
        if encoder and camera:
            found = align(encoder, column, camera, camera.rule.prefix + column, mapping.max_shift_s)
            for stream in mocap:
                stream.shift_s += found.shift_s
            return [f"motion capture shifted by {found.shift_s:+.4f} s (R2 of {column}: {found.r2:.3f})"]
    raise InputError(
        f"{mocap[0].path} cannot be aligned to {sensors[0].path.name}: both files need the angle of the same knee. "
        "If the files are already synchronised, put align = false in the mapping file"
    )
