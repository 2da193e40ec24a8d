"""The keys of a TOML file, from the dataclasses that it is parsed into."""

import ast
import dataclasses
import json
import math
from collections.abc import Iterator
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from docs.generators.markdown import UndocumentedError, link, listed, paragraphs, prose, table, wrapped
from docs.generators.source import definition, field_comment, own_classes, source_of
from exo_runtime.contracts.settings import Typed

LIVE = " (live)"  # ends the comment of a key that can be changed during a run
_WORDS = {float: "number", int: "whole number", str: "text", bool: "true or false"}
_ADDRESSES = ("address", "multiplexer", "reply_id")  # which their makers write in hexadecimal
_HOLDERS: dict[Any, str] = {dict: "tables by name", tuple: "list of tables"}


class KeyTables:
    """A section for each table. A class that serves several is described where it is first met."""

    def __init__(self) -> None:
        self._headings: dict[type, str] = {}

    def sections(self, cls: type, heading: str, path: str = "", depth: int = 2, owner: str = "") -> Iterator[str]:
        hints, rows = get_type_hints(cls), []
        inner: dict[type, tuple[str, str]] = {}
        for field in (field for field in dataclasses.fields(cls) if field.init):
            hint = _without_none(hints[field.name])
            if nested := _nested(hint, f"{path}.{field.name}".removeprefix(".")):
                held, held_path, title = nested
                if held not in self._headings:
                    self._headings[held] = title + f" of `{owner}`" * bool(owner)
                    inner[held] = self._headings[held], held_path
                value = link(self._headings[held], _HOLDERS.get(get_origin(hint), "table"))
            else:
                value = _value(hint, field)
            rows.append((f"`{field.name}`", value, _default(field), _meaning(cls, field.name)))
        yield f"{'#' * depth} {heading}"
        yield from _description(cls)
        yield table(("Key", "Value", "Default", "Meaning"), rows) if rows else "It has no keys."
        for held, (title, held_path) in inner.items():
            if issubclass(held, Typed):
                yield from self._types(held, title, held_path)
            else:
                yield from self.sections(held, title, held_path, depth + bool(path), owner)

    def _types(self, base: type[Typed], heading: str, path: str) -> Iterator[str]:
        names: dict[type, list[str]] = {}
        for name in base.BUILT_IN:
            names.setdefault(base.named(name), []).append(name)
        titles = {cls: "Type " + listed((f"`{name}`" for name in own), "or") for cls, own in names.items()}
        links = ", ".join(link(titles[cls], f"`{name}`") for cls, own in names.items() for name in own)
        yield f"## {heading}"
        yield wrapped(f'The key `type` chooses the other keys. It is {links}, or your own as `"module:Class"`.')
        # A table that comes from a base class is shared by several types, and follows them all.
        bases = [each for cls in names for each in own_classes(cls)[1:] if dataclasses.is_dataclass(each)]
        hints = {key: _without_none(hint) for each in bases for key, hint in get_type_hints(each).items()}
        shared = [nested for key, hint in hints.items() if (nested := _nested(hint, f"{path}.{key}"))]
        self._headings |= {held: title for held, _, title in shared}
        for cls, title in titles.items():
            yield from self.sections(cls, title, path, 3, names[cls][0])
        for held, held_path, title in shared:
            yield from self.sections(held, title, held_path, 3)


def _nested(hint: Any, path: str) -> tuple[type, str, str] | None:
    """The class of the table or tables that a key holds, their path, and its heading."""
    origin, arguments = get_origin(hint), get_args(hint)
    held = arguments[1] if origin is dict else arguments[0] if origin is tuple else hint
    if not (isinstance(held, type) and (dataclasses.is_dataclass(held) or issubclass(held, Typed))):
        return None
    path += ".NAME" * (origin is dict)
    return held, path, f"`[[{path}]]`" if origin is tuple else f"`[{path}]`"


def _without_none(hint: Any) -> Any:
    return get_args(hint)[0] if get_origin(hint) in (Union, UnionType) else hint


def _description(cls: type) -> list[str]:
    """A make or a controller has a module to itself, whose docstring says what it is."""
    docstrings = [ast.get_docstring(definition(each)) for each in own_classes(cls) if dataclasses.is_dataclass(each)]
    if issubclass(cls, Typed):
        docstrings.insert(0, (ast.get_docstring(source_of(cls.__module__).tree) or "").partition("\n\n")[0])
    return paragraphs(" ".join(filter(None, docstrings)))


def _meaning(cls: type, name: str) -> str:
    comment = field_comment(cls, name)
    if not comment:
        raise UndocumentedError(f"{cls.__module__}.{cls.__name__}.{name} has no comment that says what the key means")
    return prose(comment.removesuffix(LIVE)) + " **Live.**" * comment.endswith(LIVE)


def _value(hint: Any, field: dataclasses.Field[Any]) -> str:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Literal:
        return listed((f"`{_toml(each)}`" for each in arguments), "or")
    if origin is tuple:
        count = "" if arguments[-1] is Ellipsis else f" of {len(arguments)}"
        return f"list{count}: {_value(arguments[0], field)}"
    if origin is dict:
        return "table" if arguments[1] is Any else f"table: {_value(arguments[1], field)}"
    low, high = _bounds(field)
    if not math.isfinite(high - low):
        return _WORDS[hint]
    if low == high:
        return f"`{_toml(low)}`"
    if field.name in _ADDRESSES:
        return f"{low:#x} to {high:#x}"
    return f"{_toml(low)} to {_toml(high)}" + ", whole" * (hint is int)


def _bounds(field: dataclasses.Field[Any]) -> tuple[float, float]:
    low, high = field.metadata.get("range", (-math.inf, math.inf))
    return low, high


def _given(field: dataclasses.Field[Any]) -> Any:
    return field.default if field.default_factory is dataclasses.MISSING else field.default_factory()


def _default(field: dataclasses.Field[Any]) -> str:
    value, (low, high) = _given(field), _bounds(field)
    if value is dataclasses.MISSING:
        return "required"
    if value is None or (isinstance(value, int | float) and not low <= value <= high):
        return ""
    text = f"{value:#x}" if field.name in _ADDRESSES and value else _toml(value)
    return "" if text in ('""', "[]", "{}") else f"`{text}`"


def _toml(value: Any) -> str:
    if dataclasses.is_dataclass(value):  # only what differs from its own keys' defaults
        fields = [field for field in dataclasses.fields(value) if getattr(value, field.name) != _given(field)]
        pairs = ", ".join(f"{field.name} = {_toml(getattr(value, field.name))}" for field in fields)
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else json.dumps(value)
