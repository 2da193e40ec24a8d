"""Live parameters, with their names, bounds and checks from the device file, and the crossfade after a change."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any, Generic, TypeVar

from exo_runtime.contracts.settings import SettingError
from exo_runtime.controllers.controller import Controller, Parameter

Settings = TypeVar("Settings")
ASSIST, AUTO, ZERO = "assist", "auto", "zero"


class Tunable(Controller, Generic[Settings]):
    """Holds what the operator has asked for. When that comes into force is the subclass's affair."""

    def __init__(self, settings: Settings, live: Sequence[str], modes: Sequence[str] = (ASSIST,)) -> None:
        """`live` are patterns, such as "hip.*"."""
        self.settings, self.modes, self.mode = settings, (*modes, ZERO), modes[0]
        self.changes = 0  # commands accepted so far
        self.parameters = {
            name: parameter
            for name, parameter in _numbers(settings, "", (-math.inf, math.inf))
            if any(fnmatchcase(name, pattern) for pattern in live)
        }

    def check(self, settings: Settings) -> None:
        """Raise SettingError for settings that this device cannot run."""

    def on_change(self) -> None:
        """`settings` or `mode` is new."""

    def change(self, values: Mapping[str, float]) -> None:
        settings: Settings = _replaced(self.settings, values)
        self.check(settings)
        self.settings = settings
        self.changes += 1
        self.on_change()

    def set_mode(self, name: str) -> None:
        self.mode = name
        self.changes += 1
        self.on_change()


def _parts(value: Any) -> dict[str, Any]:
    """A table's keys, or a list's places counted from 1."""
    if isinstance(value, tuple):
        return {str(place): item for place, item in enumerate(value, 1)}
    return dict(vars(value) if dataclasses.is_dataclass(value) else value if isinstance(value, dict) else {})


def _numbers(value: Any, name: str, bounds: tuple[float, float]) -> Iterator[tuple[str, Parameter]]:
    if isinstance(value, float):
        yield name, Parameter(value, *bounds)
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    ranges = {field.name: field.metadata.get("range", bounds) for field in fields}
    for key, part in _parts(value).items():
        yield from _numbers(part, f"{name}.{key}".removeprefix("."), ranges.get(key, bounds))


def _replaced(value: Any, changes: Mapping[str, float]) -> Any:
    """Each table is rebuilt once, with all its changes, so that values which only go together are judged together."""
    if "" in changes:
        return changes[""]
    by_key: dict[str, dict[str, float]] = {}
    for name, number in changes.items():
        key, _, rest = name.partition(".")
        by_key.setdefault(key, {})[rest] = number
    parts = _parts(value)
    for key, inner in by_key.items():
        try:
            parts[key] = _replaced(parts[key], inner)
        except SettingError as error:
            raise error.within(key) from None
    if isinstance(value, tuple):
        return tuple(parts.values())
    return parts if isinstance(value, dict) else type(value)(**parts)


class Crossfade:
    """The difference that a change makes is taken away at first, and given back over `seconds`."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._last_nm, self._gap_nm, self._from_nm = math.nan, 0.0, 0.0
        self._end_s, self._restarted = -math.inf, False

    def restart(self) -> None:
        """Drop to zero, and fade in from there."""
        self._last_nm, self._restarted = 0.0, True

    def step(self, torque_nm: float, now_s: float, changed: bool, bounded: bool = False) -> float:
        """If `bounded`, the result stays between the new torque and the torque at the moment of the change."""
        if (changed or self._restarted) and not math.isnan(self._last_nm):  # nothing to fade from at first
            self._gap_nm, self._end_s, self._restarted = self._last_nm - torque_nm, now_s + self._seconds, False
            self._from_nm = self._last_nm
        if now_s < self._end_s:
            low_nm, high_nm = sorted((torque_nm, self._from_nm))
            torque_nm += self._gap_nm * min((self._end_s - now_s) / self._seconds, 1.0)
            if bounded:
                torque_nm = min(max(torque_nm, low_nm), high_nm)
        self._last_nm = torque_nm
        return torque_nm
