"""One recording: its streams on one clock, in our units and signs."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from exo_runtime.contracts import signals
from exo_runtime.contracts.network import Floats
from exo_runtime.errors import InputError
from exo_training.data.clock import Rows, make_clock
from exo_training.data.columns import FILE_UNITS, KNOWN_COLUMNS, SENSOR_COLUMNS
from exo_training.data.streams import TIME, Doubles, TimeSeries, column_key, runs
from exo_training.data.tables import Table, read_tables
from exo_training.data.timing import SLOWEST_HZ, Timing, require_fast, same_rate, timing_of

_LARGEST_VALUE = 1e9  # beyond any sensor, and far from overflowing float32 inside a network


class MissingColumnError(InputError):
    """A trial lacks a channel. Callers that have an option to do without it add that to the message."""

    def __init__(self, message: str, channel: signals.Channel) -> None:
        super().__init__(message)
        self.channel = channel

    def __reduce__(self) -> tuple[type, tuple[str, signals.Channel]]:
        return type(self), (str(self), self.channel)  # so that it can leave a worker process


class Trial:
    """Signals on one even clock, with NaN in gaps. The default rate is that of the stream with most sensors."""

    def __init__(
        self, folder: Path, streams: Sequence[TimeSeries], rate_hz: float | None = None, notes: Sequence[str] = ()
    ) -> None:
        self.folder, self.streams, self.notes = folder, tuple(streams), tuple(notes)
        self.timings = tuple(map(timing_of, streams))
        self._leader = max(range(len(streams)), key=self._leadership)
        leader = self.timings[self._leader]
        for stream, timing in zip(streams, self.timings, strict=True):
            self._require_overlap(stream, timing)
        fast = [timing for timing in self.timings if timing.rate_hz >= SLOWEST_HZ]
        own_hz = leader.rate_hz if leader.even or leader.rate_hz < SLOWEST_HZ else float(round(leader.rate_hz))
        self._clock = make_clock(folder, leader, fast, rate_hz or own_hz)
        self._rows = [self._clock.own_rows(timing) for timing in self.timings]
        self.time_s, self.rate_hz = self._clock.time_s, self._clock.rate_hz

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column but the time, in lower case."""
        names = (column_key(name) for stream in self.streams for name in stream.names)
        return tuple(name for name in dict.fromkeys(names) if name != TIME)

    def at_rate(self, rate_hz: float) -> "Trial":
        """The same recording at another rate. Each stream is resampled from its own samples."""
        if same_rate(self.rate_hz, rate_hz):
            return self
        require_fast(self.streams[self._leader], self.timings[self._leader])
        return Trial(self.folder, self.streams, rate_hz, self.notes)

    def require_rate(self, rate_hz: float, whose: str) -> None:
        if not same_rate(self.rate_hz, rate_hz):
            raise InputError(
                f"{self.folder} is at {self.rate_hz:g} Hz and {whose} at {rate_hz:g} Hz; "
                "check that `time` is in seconds, or resample it with `exoloop data convert --rate-hz`"
            )

    def has(self, channel: signals.Channel, side: str) -> bool:
        return bool(self._holders(self._source(channel, side)))

    def sides(self, channels: Iterable[signals.Channel]) -> tuple[str, ...]:
        """The legs that have any of these channels; both, if neither has. The pelvis belongs to no leg."""
        sided = [channel for channel in channels if channel.column("left") != channel.column("right")]
        return tuple(side for side in signals.SIDES if any(self.has(c, side) for c in sided)) or signals.SIDES

    def signal(self, channel: signals.Channel, side: str) -> Floats:
        """In SI units and our signs; not mirrored, and not divided by body mass."""
        column = self._source(channel, side)
        if not self._holders(column):
            files = ", ".join(dict.fromkeys(stream.path.name for stream in self.streams))
            message = f"{self.folder}: no column {channel.column(side)!r} in {files}; add or rename it"
            raise MissingColumnError(message, channel)
        values = self.values(column) * channel.si_per_column
        if column != channel.column(side):
            values = _filter_velocity(values, self.rate_hz)
        return values.astype(np.float32)

    def values(self, column: str) -> Doubles:
        """A column in the files' own unit and sign."""
        values = np.full(len(self.time_s), np.nan)
        holders = self._holders(column)
        for index in holders:
            found = self._clock.bring(self._checked(index, column), self.timings[index], self._rows[index])
            if index != holders[0] and (differs := np.abs(values - found) > 1e-6).any():
                raise InputError(
                    f"{self.streams[index].path}, column {column!r} differs from the same column in "
                    f"{self.streams[holders[0]].path.name} at {self.time_s[differs.argmax()]:g} s; "
                    "keep the column in one file only, and give each trial a folder of its own"
                )
            values = found if index == holders[0] else np.where(np.isnan(found), values, found)
        return values

    def recorded_times(self, channels: Sequence[signals.Channel]) -> Doubles:
        """The times of the rows of the file that has most of these channels."""
        columns = [self._source(channel, side) for channel in channels for side in signals.SIDES]
        counts = [sum(map(stream.has, columns)) for stream in self.streams]
        return self.timings[int(np.argmax(counts))].time_s

    def recorded_rows(self, channels: Sequence[signals.Channel]) -> Rows:
        """For each of `recorded_times`, the nearest row of this clock."""
        return self._clock.nearest(self.recorded_times(channels))

    def _leadership(self, index: int) -> tuple[int, bool]:
        return sum(map(self.streams[index].has, SENSOR_COLUMNS)), self.timings[index].rate_hz >= SLOWEST_HZ

    def _require_overlap(self, stream: TimeSeries, timing: Timing) -> None:
        own_s, led_s = timing.time_s, self.timings[self._leader].time_s
        if own_s[0] > led_s[-1] or own_s[-1] < led_s[0]:
            raise InputError(
                f"{stream.path} ({own_s[0]:g} to {own_s[-1]:g} s) cannot be joined to "
                f"{self.streams[self._leader].path.name} ({led_s[0]:g} to {led_s[-1]:g} s); make both files count "
                'time from the same instant, or write clock = "mocap" for the motion-capture file in a mapping file, '
                "so that exoloop aligns the two by the knee angle"
            )

    def _source(self, channel: signals.Channel, side: str) -> str:
        column = channel.column(side)
        if column.endswith("_velocity_filt") and not self._holders(column):
            return column.removesuffix("_filt")
        return column

    def _holders(self, column: str) -> list[int]:
        return [index for index, stream in enumerate(self.streams) if stream.has(column)]

    def _checked(self, index: int, column: str) -> Doubles:
        stream = self.streams[index]
        if column in KNOWN_COLUMNS:
            require_fast(stream, self.timings[index])
        found = stream.numbers(column)
        if (huge := np.abs(found) > _LARGEST_VALUE).any():
            row = int(huge.argmax())
            raise InputError(
                f"{stream.place(row, column)}: {found[row]:g} cannot be a real measurement; leave the cell empty"
            )
        return found


def _filter_velocity(velocity: Doubles, rate_hz: float) -> Doubles:
    """What `velocity_filt` means. The filter starts from rest, and again after each gap."""
    from scipy import signal  # slow to import, and most files have the column

    if rate_hz <= 2 * signals.VELOCITY_FILTER_HZ:
        raise InputError(f"{rate_hz:g} Hz is too low a rate to filter the velocity; check that `time` is in seconds")
    sections = signal.butter(signals.VELOCITY_FILTER_ORDER, signals.VELOCITY_FILTER_HZ, fs=rate_hz, output="sos")
    filtered = velocity.copy()
    for start, end in runs(np.isfinite(velocity)):
        filtered[start:end] = signal.sosfilt(sections, velocity[start:end])
    return filtered


def visible(folder: Path) -> list[Path]:
    """A folder's entries in order, without those that file managers, archivers and spreadsheets leave behind."""
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$", "__MACOSX")))


def table_files(folder: Path) -> list[Path]:
    return [path for path in visible(folder) if path.name.lower().endswith((".csv", ".csv.gz"))]


def read_plain_trial(folder: Path) -> Trial:
    """Read every `.csv` and `.csv.gz` file of a trial's folder. One such file will also do."""
    if not folder.exists():
        raise InputError(f"{folder} does not exist; give a trial's folder, DATA/<subject>/<trial>")
    files = table_files(folder) if folder.is_dir() else [folder]
    if not files or any(path.name.lower().startswith("subjects.csv") for path in files):
        raise InputError(f"{folder} holds no recording; give a trial's folder, DATA/<subject>/<trial>")
    tables = [table for path in files for table in read_tables(path)]
    for table in tables:
        require_own_units(table, map(column_key, table.names))
    return Trial(folder, tables, notes=[note for table in tables for note in table.notes])


def require_own_units(table: Table, names: Iterable[str]) -> None:
    """A row of units must not contradict those that our columns' names stand for."""
    for name in names:
        if len(table.headings.find(name)) == 1 and (name == TIME or name in KNOWN_COLUMNS):
            ours = "s" if name == TIME else FILE_UNITS.get(KNOWN_COLUMNS[name].unit, "a fraction")
            if (stated := table.heading(name).unit) not in ("", ours):
                raise InputError(
                    f"{table.path} has {name!r} in {stated} by its header, but exoloop expects it in {ours}; "
                    "convert the column, or describe the file in a mapping (`exoloop data mapping FILE`)"
                )
