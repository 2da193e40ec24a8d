"""The last few seconds of the body's signals, as arrays."""

import math
from collections.abc import Iterable
from operator import itemgetter

import numpy as np

from exo_runtime.body.relations import LOAD, SAMPLE_HZ, Legs
from exo_runtime.body.series import Series
from exo_runtime.contracts import signals
from exo_runtime.contracts.samples import Samples
from exo_runtime.motors.cable import encoder_signals

_ROWS = round(6.5 * SAMPLE_HZ)  # the longest stride that a device file allows
_USUAL_MASS_KG = 70.0  # only thresholds depend on it


def _source(name: str, side: str, samples: Samples, by_cable: set[str]) -> str | None:
    """The signal that holds a channel. A joint's own encoder is better than its motor, which a cable leaves free."""
    joint, _, what = name.partition("_")
    if joint in signals.JOINTS and what in ("angle", "velocity"):
        angle, velocity = encoder_signals(f"{side}_{joint}")
        own = velocity if what == "velocity" else angle
        if own in samples.slots or f"{side}_{joint}" in by_cable:
            return own if own in samples.slots else None
    signal = signals.CHANNELS[name].signal(side)
    return signal if signal in samples.slots else None


class History:
    def __init__(self, samples: Samples, mass_kg: float | None, by_cable: set[str], also: Iterable[str]) -> None:
        """It keeps every channel that the device has, and the signals in `also`."""
        self.sources = {
            side: {name: found for name in signals.CHANNELS if (found := _source(name, side, samples, by_cable))}
            for side in signals.SIDES
        }
        names = ["time_s", *(signal for leg in self.sources.values() for signal in leg.values()), *also]
        self._columns = {name: index for index, name in enumerate(dict.fromkeys(names))}
        self._values = samples.values
        self._gather = itemgetter(*map(samples.slot, self._columns), 0)  # the 0 keeps a single one a tuple
        self.weight_n = (mass_kg or _USUAL_MASS_KG) * signals.GRAVITY_M_S2
        self._data = np.zeros((len(self._columns) + 1, 2 * _ROWS))
        self._lines: dict[str, Series] = {name: self._data[column] for name, column in self._columns.items()}
        self._end = self.count = 0

    def add(self) -> None:
        """Take the present samples. It starts again if any is missing, so that no check meets a NaN."""
        row = self._gather(self._values)
        if not math.hypot(*row) < 1e12:
            self.count = 0
            return
        if self._end == 2 * _ROWS:
            self._data[:, :_ROWS], self._end = self._data[:, _ROWS:], _ROWS
        self._data[:, self._end] = row
        self._end, self.count = self._end + 1, min(self.count + 1, _ROWS)

    def rows_since(self, time_s: float) -> int:
        times_s = self._data[0, self._end - self.count : self._end]
        return len(times_s) - int(times_s.searchsorted(time_s))

    def signal(self, name: str, rows: int) -> Series:
        """The newest rows, or as many as there are."""
        return self._lines[name][self._end - (rows if rows < self.count else self.count) : self._end]

    def block(self, names: Iterable[str], rows: int) -> Series:
        """[signals, rows]"""
        return self._data[[*map(self._columns.__getitem__, names)], self._end - min(rows, self.count) : self._end]

    def channel(self, side: str, name: str, rows: int) -> Series:
        """As relations take it."""
        series = self.signal(self.sources[side][name], rows)
        return series / self.weight_n if name == LOAD else series

    def legs(self, rows: int) -> Legs:
        time_s = self.signal("time_s", rows)
        return {
            side: {"time_s": time_s, **{name: self.channel(side, name, rows) for name in names}}
            for side, names in self.sources.items()
        }
