"""What the source says of a class: its docstring, and the comment on each field."""

import ast
import functools
import inspect
import sys
from typing import NamedTuple


class Source(NamedTuple):
    lines: list[str]
    tree: ast.Module

    def comment(self, field: ast.stmt) -> str:
        """The comment lines just above a field, and the comment that ends its line."""
        first = field.lineno - 1
        while self.lines[first - 1].lstrip().startswith("#"):
            first -= 1
        ending = self.lines[(field.end_lineno or 0) - 1].encode()[field.end_col_offset :].decode()
        parts = [*self.lines[first : field.lineno - 1], ending]
        return " ".join(part.partition("#")[2].partition("# type:")[0].strip() for part in parts).strip()


@functools.cache
def source_of(module: str) -> Source:
    text = inspect.getsource(sys.modules[module])
    return Source(text.split("\n"), ast.parse(text))


def definition(thing: object) -> ast.ClassDef | ast.FunctionDef:
    """Of a class or function at the top of its module."""
    name = getattr(thing, "__name__", "")
    found = [node for node in source_of(thing.__module__).tree.body if isinstance(node, ast.ClassDef | ast.FunctionDef)]
    return [node for node in found if node.name == name][-1]


def own_classes(cls: type) -> list[type]:
    """A class and those of its bases that are exoloop's, the nearest first."""
    return [base for base in cls.__mro__ if base.__module__.startswith("exo_")]


def field_comment(cls: type, name: str) -> str:
    """A field that only changes a default keeps its base's comment."""
    for base in own_classes(cls):
        for node in definition(base).body:
            is_it = isinstance(node, ast.AnnAssign) and ast.unparse(node.target) == name
            if is_it and (comment := source_of(base.__module__).comment(node)):
                return comment
    return ""
