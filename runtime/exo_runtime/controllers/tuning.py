"""A controller's settings as live parameters: each number has its name, bounds and checks from the device file."""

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
