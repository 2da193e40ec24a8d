"""A lab's files seen through a mapping: with our columns' names, units and signs, and on one clock."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from exo_runtime.errors import InputError, suggest
from exo_runtime.logs.reader import read_log
from exo_training.data.align import align
from exo_training.data.columns import KNOWN_COLUMNS
from exo_training.data.sources import units
from exo_training.data.sources.log import log_stream
from exo_training.data.sources.mapping import ColumnRule, FileRule, Mapping
from exo_training.data.sources.matlab import read_matlab_table
from exo_training.data.sources.patterns import TrialFiles
from exo_training.data.streams import TIME, Doubles, Stream, column_key
from exo_training.data.tables import Table, read_table
from exo_training.data.timing import timing_of
from exo_training.data.trial import Trial


class _Column(NamedTuple):
    source: str
    gain: float = 1.0
    offset: float = 0.0
    differentiated: bool = False


def read_file(path: Path, rule: FileRule) -> Stream:
    if path.suffix.lower() == ".mcap":
        return log_stream(read_log(path))
    return read_matlab_table(path) if path.suffix.lower() == ".mat" else read_table(path, skip_rows=rule.skip_rows)


class MappedStream:
    def __init__(self, file: Stream, mapping: Mapping, rule: FileRule, mass_kg: float, given: Collection[str]) -> None:
        """`given` are the columns that the trial has from earlier rules."""
        self.path, self.rule, self.shift_s = file.path, rule, 0.0
        self._file = file
        kept = {column_key(name): _Column(name) for name in file.names} if rule.keep else {}
        mapped = _mapped_columns(file, mapping, rule, mass_kg)
        used = {column_key(name) for name in (rule.time, TIME, *(column.source for column in mapped.values()))}
        columns = {name: column for name, column in kept.items() if name not in used} | mapped
        for name, column in mapped.items():
            angle = name in KNOWN_COLUMNS and KNOWN_COLUMNS[name].unit == "rad"
            if angle and f"{name}_velocity" not in columns and f"{name}_velocity_filt" not in columns:
                columns[f"{name}_velocity"] = column._replace(differentiated=True)
        self._columns = {rule.prefix * _is_given(name, given) + name: column for name, column in columns.items()}
        self.names = tuple(self._columns)

    def has(self, name: str) -> bool:
        return column_key(name) in self._columns

    def numbers(self, name: str) -> Doubles:
        if name == TIME:
            return self._time_s() + self.shift_s
        column = self._columns[column_key(name)]
        values = self._file.numbers(column.source) * column.gain + column.offset
        if not column.differentiated:
            return values
        timing = timing_of(self)
        rates = np.gradient(values, timing.time_s - timing.time_s[0])
        gaps = np.flatnonzero(np.diff(timing.time_s) > timing.gap_s)
        rates[np.concatenate([gaps, gaps + 1])] = np.nan
        return np.asarray(rates)

    def place(self, row: int, name: str) -> str:
        return self._file.place(row, self.rule.time if name == TIME else self._columns[column_key(name)].source)

    def _time_s(self) -> Doubles:
        if self.rule.rate_hz is None:
            return self._file.numbers(self.rule.time) * units.SECONDS[self.rule.time_unit]
        return np.arange(len(self._file.numbers(next(iter(self._columns.values())).source))) / self.rule.rate_hz


def _is_given(name: str, given: Collection[str]) -> bool:
    return name in given or f"{name}_filt" in given


def _mapped_columns(file: Stream, mapping: Mapping, rule: FileRule, mass_kg: float) -> dict[str, _Column]:
    columns: dict[str, _Column] = {}
    for target, column_rule in rule.columns.items():
        pairs = mapping.expand(target, column_rule)
        present = [(ours, theirs) for ours, theirs in pairs if file.has(theirs)]
        if not (present or rule.optional):
            wanted = pairs[-1][1]
            raise InputError(
                f"{file.path} has no column {wanted!r}, which the mapping names; {suggest(wanted, file.names)}"
            )
        columns |= {ours: _converted(file, ours, theirs, column_rule, mass_kg) for ours, theirs in present}
    return columns


def _converted(file: Stream, ours: str, theirs: str, rule: ColumnRule, mass_kg: float) -> _Column:
    factor = 1.0
    if channel := KNOWN_COLUMNS.get(ours):
        unit = _angle_unit(file, theirs, rule.unit) if channel.unit == "rad" else rule.unit
        joint = units.joint_of(channel)
        if units.AUTO in (unit, rule.positive):
            raise InputError(f'{file.path}: "auto" found too little of {theirs!r} to go by; say more in the mapping')
        direction = units.DIRECTIONS[joint][rule.positive] if joint else 1
        factor = direction * units.si_per_unit(channel, unit, mass_kg) / channel.si_per_column
    return _Column(theirs, factor * rule.gain(ours), factor * rule.offset)


def _angle_unit(file: Stream, column: str, unit: str) -> str:
    stated = {"yes": "deg", "no": "rad"}.get(file.header.get("indegrees", "")) if isinstance(file, Table) else None
    if unit != units.FROM_HEADER and stated in (None, unit):
        return unit
    if stated is None:
        raise InputError(f"{file.path} has no inDegrees=yes or inDegrees=no in its header; add it")
    if unit != units.FROM_HEADER:
        raise InputError(
            f'{file.path} has {column!r} in {stated} by its header, not {unit}; map it with unit = "header"'
        )
    return stated


def read_mapped_trial(mapping: Mapping, files: TrialFiles, mass_kg: float, folder: Path) -> Trial:
    streams: list[MappedStream] = []
    for index, path in sorted(files, key=lambda file: (mapping.files[file[0]].clock == "mocap", file)):
        rule = mapping.files[index]
        given = {name for stream in streams if stream.rule is not rule for name in stream.names}
        if (stream := MappedStream(read_file(path, rule), mapping, rule, mass_kg, given)).names:
            streams.append(stream)
    if not streams:
        raise InputError(f"{files[0][1]} has none of the mapping's columns; correct the mapping, or move the file")
    return Trial(folder, streams, notes=_align(mapping, streams) if mapping.align else ())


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
                stream.shift_s = found.shift_s
            return [f"motion capture shifted by {found.shift_s:+.4f} s (R2 of {column}: {found.r2:.3f})"]
    raise InputError(
        f"{mocap[0].path} cannot be aligned to {sensors[0].path.name}: both clocks need the angle of one knee. "
        "If they are one clock already, put align = false in the mapping"
    )
