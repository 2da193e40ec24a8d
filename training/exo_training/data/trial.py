"""One recording: the CSV files of a folder, joined on time and converted to our units and signs."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from exo_runtime.contracts import signals
from exo_runtime.contracts.network import Floats
from exo_runtime.errors import InputError
from exo_training.data.clock import Rows, join, same_rate
from exo_training.data.tables import Table, read_table

_LARGEST_VALUE = 1e9  # beyond any sensor, and far from overflowing float32 inside a network


class MissingColumnError(InputError):
    """A trial lacks a channel. Callers that have an option to do without it add that to the message."""

    def __init__(self, message: str, channel: signals.Channel) -> None:
        super().__init__(message)
        self.channel = channel

    def __reduce__(self) -> tuple[type, tuple[str, signals.Channel]]:
        return type(self), (str(self), self.channel)  # so that it can leave a worker process


class Trial:
    """Signals on one even clock. Where a file has no row for a time, its signals are NaN."""

    def __init__(self, folder: Path, tables: Sequence[Table]) -> None:
        clock = join(tables)
        self.folder = folder
        self.time_s = clock.time_s
        self.rate_hz = clock.rate_hz
        self._files = list(zip(tables, clock.rows, strict=True))

    def has(self, channel: signals.Channel, side: str) -> bool:
        return bool(self._holders(self._source(channel, side)))

    def signal(self, channel: signals.Channel, side: str) -> Floats:
        """In SI units and our signs; not mirrored, and not divided by body mass."""
        column = self._source(channel, side)
        if not self._holders(column):
            files = ", ".join(table.path.name for table, _ in self._files)
            message = f"{self.folder}: no column {channel.column(side)!r} in {files}; add or rename it"
            raise MissingColumnError(message, channel)
        values = self._values(column) * channel.si_per_column
        if column != channel.column(side):
            values = _filter_velocity(values, self.rate_hz)
        return values.astype(np.float32)

    def recorded_rows(self, channels: Sequence[signals.Channel]) -> Rows:
        """The rows that are in a file with any of these channels."""
        columns = [self._source(channel, side) for channel in channels for side in signals.SIDES]
        return np.unique(np.concatenate([rows for table, rows in self._files if any(map(table.has, columns))]))

    def require_rate(self, rate_hz: float, whose: str) -> None:
        if not same_rate(self.rate_hz, rate_hz):
            raise InputError(
                f"{self.folder} is at {self.rate_hz:g} Hz and {whose} at {rate_hz:g} Hz; "
                "check that `time` is in seconds, or resample the trial"
            )

    def _source(self, channel: signals.Channel, side: str) -> str:
        column = channel.column(side)
        if column.endswith("_velocity_filt") and not self._holders(column):
            return column.removesuffix("_filt")
        return column

    def _holders(self, column: str) -> list[tuple[Table, Rows]]:
        return [(table, rows) for table, rows in self._files if table.has(column)]

    def _values(self, column: str) -> NDArray[np.float64]:
        values = np.full(len(self.time_s), np.nan)
        holders = self._holders(column)
        for table, rows in holders:
            found = table.numbers(column)
            if (huge := np.abs(found) > _LARGEST_VALUE).any():
                row = int(huge.argmax())
                raise InputError(f"{table.place(row, column)}: {found[row]:g} is no measurement; leave the cell empty")
            if (differs := np.abs(values[rows] - found) > 1e-6).any():
                raise InputError(
                    f"{table.place(int(differs.argmax()), column)} differs from the same column in "
                    f"{holders[0][0].path.name}; keep the column in one file only"
                )
            values[rows] = np.where(np.isnan(found), values[rows], found)
        return values


def _filter_velocity(velocity: NDArray[np.float64], rate_hz: float) -> NDArray[np.float64]:
    """What `velocity_filt` means. The filter starts from rest, and again after each gap."""
    from scipy import signal  # slow to import, and most files have the column

    if rate_hz <= 2 * signals.VELOCITY_FILTER_HZ:
        raise InputError(f"velocity at {rate_hz:g} Hz is too slow to filter; check that `time` is in seconds")
    sections = signal.butter(signals.VELOCITY_FILTER_ORDER, signals.VELOCITY_FILTER_HZ, fs=rate_hz, output="sos")
    filtered = velocity.copy()
    edges = np.flatnonzero(np.diff(np.isfinite(velocity), prepend=False, append=False))
    for start, end in edges.reshape(-1, 2):
        filtered[start:end] = signal.sosfilt(sections, velocity[start:end])
    return filtered


def visible(folder: Path) -> list[Path]:
    """A folder's entries in order, without those that file managers, archivers and spreadsheets leave behind."""
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$", "__MACOSX")))


def table_files(folder: Path) -> list[Path]:
    return [path for path in visible(folder) if path.name.lower().endswith((".csv", ".csv.gz"))]


def read_trial(folder: Path) -> Trial:
    """Read every `.csv` and `.csv.gz` file of a trial's folder. One such file will also do."""
    if not folder.exists():
        raise InputError(f"{folder} does not exist; give a trial's folder, DATA/<subject>/<trial>")
    files = table_files(folder) if folder.is_dir() else [folder]
    if not files or any(path.name.lower().startswith("subjects.csv") for path in files):
        raise InputError(f"{folder} holds no recording; give a trial's folder, DATA/<subject>/<trial>")
    return Trial(folder, [read_table(path) for path in files])
