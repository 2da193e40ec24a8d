"""The reference of the public Python names, from their signatures and docstrings."""

import ast
import importlib
import inspect
import re
import textwrap
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from types import ModuleType, UnionType
from typing import cast, get_args

from docs.generators.markdown import UndocumentedError, link, listed, page, paragraphs, prose, table, wrapped
from docs.generators.source import definition, own_classes, source_of

PACKAGES = ("exo_runtime", "exo_firmware", "exo_training", "exo_export", "exo_rig")
_PUBLIC_SPECIALS = ("__init__", "__call__", "__getitem__", "__enter__")
_SHOWN_DECORATORS = ("abstractmethod", "property", "classmethod", "staticmethod")


def _public_names(package: ModuleType) -> list[str]:
    return sorted(vars(package).get("__all__") or vars(package).get("_MODULES", ()), key=str.lower)


def _packages() -> Iterator[ModuleType]:
    for name in PACKAGES:
        root = Path(importlib.import_module(name).__path__[0])
        for parts in sorted(path.parent.relative_to(root.parent).parts for path in root.rglob("__init__.py")):
            if _public_names(package := importlib.import_module(".".join(parts))):
                yield package


def api_page() -> str:
    packages = {package: {name: getattr(package, name) for name in _public_names(package)} for package in _packages()}
    classes = [thing for names in packages.values() for thing in names.values() if inspect.isclass(thing)]
    rows = [(link(f"`{each.__name__}`"), prose((each.__doc__ or "").partition("\n\n")[0])) for each in packages]
    text = "Import each name from the package that it is listed under. Names that the manual does not show may change."
    blocks = [text, table(("Package", "What it holds"), rows)]
    homes: dict[int, str] = {}
    for package, names in packages.items():
        heading = f"`{package.__name__}`"
        blocks += [f"## {heading}", *paragraphs((package.__doc__ or "").partition("\n\n")[0])]
        for name, thing in names.items():
            blocks.append(f"### `{name}`")
            if not (inspect.isclass(thing) or inspect.isfunction(inspect.unwrap(thing))):
                blocks.append(wrapped(_constant(thing)))
            elif homes.setdefault(id(thing), heading) != heading:
                blocks.append(f"The same as in {link(homes[id(thing)])}.")
            else:
                blocks += _described(thing, classes)
    return page("The Python API", "the signatures and docstrings in the code", blocks)


def _constant(value: object) -> str:
    if isinstance(value, UnionType):
        return f"Any of {listed(f'`{each.__name__}`' for each in get_args(value))}."
    if isinstance(value, Mapping | tuple):
        start = "A mapping with the keys" if isinstance(value, Mapping) else "A tuple of"
        return f"{start} {listed(f'`{each}`' for each in value)}."
    return f"The constant `{value!r}`."


def _described(thing: object, public: Collection[type]) -> list[str]:
    node = definition(thing)
    if not (docstring := ast.get_docstring(node)):
        raise UndocumentedError(f"{thing.__module__}.{node.name} is public, and has no docstring")
    lines = _signature(node, "") if isinstance(node, ast.FunctionDef) else _class(cast(type, thing), public)
    return [*paragraphs(docstring), "\n".join(["```python", *lines, "```"])]


def _class(cls: type, public: Collection[type]) -> list[str]:
    """With what it has from private bases, since those have no section of their own."""
    named = [base for base in own_classes(cls)[1:] if base in public]
    others = [base.__name__ for base in cls.__bases__ if issubclass(base, Exception) and base not in named]
    bases = ", ".join([base.__name__ for base in named[:1]] or others or ["NamedTuple"] * issubclass(cls, tuple))
    fields: dict[str, list[str]] = {}
    methods: dict[str, list[str]] = {}
    for base in reversed([each for each in own_classes(cls) if not any(issubclass(n, each) for n in named)]):
        for node in definition(base).body:
            if isinstance(node, ast.AnnAssign | ast.Assign):
                if not (text := ast.unparse(node)).startswith("_"):
                    name = text.split()[0].removesuffix(":")
                    fields[name] = _field(text, source_of(base.__module__).comment(node))
            elif isinstance(node, ast.FunctionDef) and (node.name[0] != "_" or node.name in _PUBLIC_SPECIALS):
                is_setter = any(ast.unparse(each).endswith(".setter") for each in node.decorator_list)
                if not is_setter and (node.name not in methods or ast.get_docstring(node)):
                    methods[node.name] = _method(node)
    members = [line for lines in (*fields.values(), *methods.values()) for line in lines]
    return [f"class {cls.__name__}{f'({bases})' * bool(bases)}:{' ...' * (not members)}", *members]


def _field(text: str, comment: str) -> list[str]:
    line = f"    {text}" if len(text) < 116 else f"    {text.partition(' = ')[0]} = ..."
    if len(whole := line + f"  # {comment}" * bool(comment)) <= 120:
        return [whole]
    return [*textwrap.wrap(comment, 120, initial_indent="    # ", subsequent_indent="    # "), line]


def _method(node: ast.FunctionDef) -> list[str]:
    lines = [f"    @{name}" for name in map(ast.unparse, node.decorator_list) if name in _SHOWN_DECORATORS]
    lines += _signature(node, "    ")
    if docstring := ast.get_docstring(node):
        lines[-1] = lines[-1].removesuffix(" ...")
        lines += textwrap.indent(f'"""{docstring}"""', " " * 8).split("\n")
    return lines


def _signature(node: ast.FunctionDef, indent: str) -> list[str]:
    arguments = re.sub(r"(\w: [^=]*)=", r"\1 = ", ast.unparse(node.args))
    end = f") -> {ast.unparse(node.returns) if node.returns else 'None'}: ..."
    if len(line := f"{indent}def {node.name}({arguments}{end}") <= 120:
        return [line]
    inner = indent + "    "
    glued = arguments.replace(" ", "\0").replace(",\0", ", ")  # so that lines break only after commas
    lines = textwrap.wrap(glued, 120, initial_indent=inner, subsequent_indent=inner, break_on_hyphens=False)
    return [f"{indent}def {node.name}(", *(each.replace("\0", " ") for each in lines), indent + end]
