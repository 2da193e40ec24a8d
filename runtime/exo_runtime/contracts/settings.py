"""Turns the tables of a device file into dataclasses, refusing unknown keys and impossible values."""

import dataclasses
import importlib
import math
from collections.abc import Mapping
from types import UnionType
from typing import Any, ClassVar, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from exo_runtime.errors import InputError, suggest

T = TypeVar("T")
_WORDS = {float: "a number", int: "a whole number", bool: "true or false", str: "text in quotes"}


class SettingError(InputError):
    """A wrong setting. `key` is dotted, and grows as the error leaves each table."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")
        self.key, self.problem = key, problem

    def within(self, table: str) -> "SettingError":
        return SettingError(f"{table}.{self.key}".removesuffix("."), self.problem)


def setting(default: Any = dataclasses.MISSING, *, low: float = -math.inf, high: float = math.inf) -> Any:
    """A dataclass field whose numbers must lie from `low` to `high`."""
    return dataclasses.field(default=default, metadata={"range": (low, high)})


class Typed:
    """Settings whose class is chosen by the table's `type`: a built-in name, or "module:Class"."""

    BUILT_IN: ClassVar[Mapping[str, str]]

    @classmethod
    def named(cls, name: object) -> type:
        found = load_class("type", name, cls.BUILT_IN, cls)
        if not dataclasses.is_dataclass(found):
            raise SettingError("type", f"{name!r} must be a dataclass derived from exo_runtime.{cls.__name__}")
        return found


def load_class(key: str, name: object, built_in: Mapping[str, str], base: type) -> type:
    """The class that the setting `key` names, by a built-in name or as "module:Class"."""
    target = built_in.get(str(name), str(name))
    module, _, attribute = target.partition(":")
    if not attribute:
        given = "is missing" if name is None else f"{name!r} is unknown"
        raise SettingError(key, f"{given}; {suggest(target, built_in)}")
    try:
        found = getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError, SyntaxError) as error:
        raise SettingError(key, f"cannot load {target!r} ({error}); install it or set PYTHONPATH") from None
    if not (isinstance(found, type) and issubclass(found, base)):
        kind = "dataclass" if issubclass(base, Typed) else "class"
        package = base.__module__.partition(".")[0]
        raise SettingError(key, f"{target!r} must be a {kind} derived from {package}.{base.__name__}")
    if missing := sorted(getattr(found, "__abstractmethods__", ())):
        raise SettingError(key, f"{target!r} lacks {', '.join(missing)}; add what is missing to the class")
    return found


def parse(cls: type[T], table: object) -> T:
    """Build the dataclass `cls` from a TOML table."""
    if not isinstance(table, dict):
        raise SettingError("", f"must be a table, not {table!r}")
    chosen: Any = cls
    if issubclass(cls, Typed):
        table = dict(table)
        chosen = cls.named(table.pop("type", None))
    fields = {field.name: field for field in dataclasses.fields(chosen) if field.init}
    hints = get_type_hints(chosen)
    values = {}
    for key, value in table.items():
        if key not in fields:
            raise SettingError(key, f"unknown key; {suggest(key, fields)}")
        try:
            values[key] = _convert(hints[key], value, fields[key].metadata.get("range", (-math.inf, math.inf)))
        except SettingError as error:
            raise error.within(key) from None
    for key, field in fields.items():
        if key not in values and field.default is field.default_factory is dataclasses.MISSING:
            raise SettingError(key, "is missing; add it")
    built: T = chosen(**values)
    return built


def _convert(hint: Any, value: Any, bounds: tuple[float, float]) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if hint is Any:
        return value
    if origin in (Union, UnionType):  # only ever `X | None`, and TOML has no None
        return _convert(arguments[0], value, bounds)
    if origin is Literal:
        if isinstance(value, bool) or value not in arguments:
            raise SettingError("", f"{value!r} is not allowed; {suggest(str(value), map(str, arguments))}")
        return value
    if origin is tuple:
        return _convert_list(arguments, value, bounds)
    if origin is dict:
        return _convert_tables(arguments[1], value, bounds)
    if hint in _WORDS:
        return _convert_scalar(hint, value, bounds)
    return parse(hint, value)


def _convert_list(arguments: tuple[Any, ...], value: Any, bounds: tuple[float, float]) -> tuple[Any, ...]:
    any_length = arguments[-1] is Ellipsis
    if not isinstance(value, list) or not (any_length or len(value) == len(arguments)):
        count = "" if any_length else f" of {len(arguments)} values"
        raise SettingError("", f"must be a list{count} in square brackets, not {value!r}")
    return tuple(_convert(arguments[0], item, bounds) for item in value)


def _convert_tables(hint: Any, value: Any, bounds: tuple[float, float]) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise SettingError("", f"must be a table, not {value!r}")
    converted = {}
    for name, item in value.items():
        try:
            converted[name] = _convert(hint, item, bounds)
        except SettingError as error:
            raise error.within(name) from None
    return converted


def _convert_scalar(hint: Any, value: Any, bounds: tuple[float, float]) -> Any:
    if type(value) is not hint and not (hint is float and type(value) is int):
        raise SettingError("", f"must be {_WORDS[hint]}, not {value!r}")
    low, high = bounds
    if hint in (int, float) and not (low <= value <= high and abs(value) < 1e300):
        span = f"from {low:g} to {high:g}" if math.isfinite(high - low) else "that is finite"
        raise SettingError("", f"{value!r} is out of range; give a value {span}")
    return hint(value)
