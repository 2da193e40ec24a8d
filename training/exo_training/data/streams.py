"""A stream is one file's columns on that file's own times. A trial is made of streams."""

from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from exo_runtime.errors import InputError, suggest
from exo_runtime.readers.tables.headings import column_key as column_key

TIME = "time"
Doubles = NDArray[np.float64]


class TimeSeries(Protocol):
    path: Path
    names: tuple[str, ...]

    def has(self, name: str) -> bool: ...

    def numbers(self, name: str) -> Doubles:
        """A column's values, with NaN where one is missing."""

    def place(self, row: int, name: str) -> str:
        """The start of a message about one value."""


class ArrayStream:
    """Columns that did not come from text."""

    def __init__(self, path: Path, columns: Mapping[str, Doubles]) -> None:
        self.path, self.names = path, tuple(columns)
        self._columns = {column_key(name): values for name, values in columns.items()}

    def has(self, name: str) -> bool:
        return column_key(name) in self._columns

    def numbers(self, name: str) -> Doubles:
        if not self.has(name):
            raise InputError(f"{self.path} has no column {name!r}; {suggest(name, self.names)}")
        values = self._columns[column_key(name)]
        return np.where(np.isfinite(values), values, np.nan)

    def place(self, row: int, name: str) -> str:
        return f"{self.path}, row {row + 1}, column {name!r}"


def runs(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """[count, 2]: the start and end of each stretch of true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
