"""Tests the tests: with any one thing in a module broken, one of them must fail.

    EQUIVALENT = {"Guard.stop: a > 0 -> a >= 0": "a is never 0"}  # named as a failure prints them

    def test_mutants():
        assert_mutants_die(guard, functions_of(test_guard), EQUIVALENT)

A mutant forces a condition or one of its terms, drops a clamp, reverses a comparison or moves its boundary, or changes
a number. It is patched into the imported module, so a test must build its objects anew, and cache nothing of them.
"""

import ast
import contextlib
import dataclasses
import enum
import inspect
import re
import signal
import sys
import time
import types
import warnings
from collections import Counter, defaultdict

import pytest

REVERSED = {ast.Lt: ast.Gt, ast.LtE: ast.GtE, ast.Eq: ast.NotEq, ast.Is: ast.IsNot, ast.In: ast.NotIn}
REVERSED |= {after: before for before, after in REVERSED.items()}
MOVED = {ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt}
MEASURED = re.compile(r"\d\.\d|\de-|_(s|ms|ns|hz|nm|n|rad|c|kg|m|v)\b", re.IGNORECASE)  # a fraction, or a unit
BLOCKED_S = 120  # for a mutant that waits for ever, and so uses no CPU time


class Endless(BaseException):
    """No `except Exception` in the code under test catches it."""


def functions_of(*modules):
    """Their tests, which must take no fixtures."""
    return [test for module in modules for name, test in vars(module).items() if name.startswith("test_")]


def assert_mutants_die(module, tests, equivalent=None):
    """`equivalent` gives the reason for each mutant that no test can tell from the module. Returns the total."""
    lines, seconds = defaultdict(list), {}
    for test in tests:
        began_s = time.process_time()
        for line in _lines_run(test, module.__file__):
            lines[line].append(test)
        seconds[test] = time.process_time() - began_s
    order, killed = sorted(tests, key=seconds.get), {}
    for name, span, apply in _mutants(module):
        reaching = {test for line in span for test in lines[line]} if span else set(tests)
        with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
            apply(patch)
            killer = next((test for test in order if test in reaching and fails(test, 1 + 5 * seconds[test])), None)
        killed[name] = killer is not None
        if killer:
            order.insert(0, order.pop(order.index(killer)))  # it will likely catch the next one too
    for test in tests:
        test()  # so it was the mutants that failed them
    assert_all_accounted_for(module.__name__, killed, equivalent or {})
    return len(killed)


def assert_all_accounted_for(title, killed, equivalent):
    """`killed` says of each mutant whether a test failed."""
    assert killed, f"{title} has nothing to mutate"
    print(f"{title}: {len(killed)} mutants, {sum(killed.values())} killed, {len(equivalent)} listed as equivalent")
    problems = [f"survives: {name}" for name, dead in killed.items() if not dead and name not in equivalent]
    problems += [f"listed, but does not exist: {name}" for name in equivalent if name not in killed]
    problems += [f"listed, but is killed: {name}" for name in equivalent if killed.get(name)]
    problems += [f"listed with no reason: {name}" for name, reason in equivalent.items() if not reason]
    if problems:
        pytest.fail("\n".join([title, *problems]), pytrace=False)


def _lines_run(test, file):
    lines, before = set(), sys.gettrace()

    def note(frame, *_):
        lines.add(frame.f_lineno)
        return note

    sys.settrace(lambda frame, *_: note(frame) if frame.f_code.co_filename == file else None)
    try:
        test()
    finally:
        sys.settrace(before)
    return lines


def fails(test, cpu_s):
    """The limit is in CPU time, so that a busy machine kills no mutant."""
    try:
        with _limit(signal.SIGPROF, signal.ITIMER_PROF, cpu_s), _limit(signal.SIGALRM, signal.ITIMER_REAL, BLOCKED_S):
            test()
    except (Exception, SystemExit, Endless, pytest.fail.Exception):
        return True
    return False


@contextlib.contextmanager
def _limit(number, timer, seconds):
    def interrupt(*_):
        raise Endless

    before = signal.signal(number, interrupt)
    signal.setitimer(timer, seconds, seconds)  # and again, if a `finally` is endless too
    try:
        yield
    finally:
        signal.setitimer(timer, 0)
        signal.signal(number, before)


def _mutants(module):
    """Each one's name, the lines that run it (none, if it runs at import), and a function that patches it in."""
    parts, seen = list(_parts(module, ast.parse(inspect.getsource(module)).body)), Counter()
    for index, (owner, part) in enumerate(parts):
        is_function = isinstance(part, ast.FunctionDef | ast.AsyncFunctionDef)
        scope = ([] if owner is module else [owner.__qualname__]) + ([part.name] if is_function else [])
        for node, parents in _walk(part, ()):
            statement = next(each for each in (node, *parents) if isinstance(each, ast.stmt))
            in_body = is_function and statement is not part
            span = range(statement.lineno, statement.end_lineno + 1) if in_body else ()
            for change, field, value in _edits(node, parents, vars(module)):
                name = f"{'.'.join(scope)}: {change}" if scope else change
                seen[name] += 1
                original = getattr(node, field)
                setattr(node, field, value)
                yield (
                    name + f" #{seen[name]}" * (seen[name] > 1),
                    span,
                    lambda patch, rest=parts[index:], in_body=in_body: (
                        _patch_code(patch, module, *rest[0]) if in_body else _patch_values(patch, module, rest)
                    ),
                )
                setattr(node, field, original)


def _parts(owner, nodes):
    """Functions and assignments, each with its module or class. An enumeration's numbers are names."""
    for node in nodes:
        if isinstance(node, ast.ClassDef) and not issubclass(getattr(owner, node.name), enum.Enum):
            yield from _parts(getattr(owner, node.name), node.body)
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.Assign | ast.AnnAssign):
            yield owner, node


def _walk(node, parents):
    yield node, parents
    for field, value in ast.iter_fields(node):
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST) and field not in ("annotation", "returns", "decorator_list"):
                yield from _walk(child, (node, *parents))


def _edits(node, parents, constants):
    """Ways to break a node, each as words, a field and its new value."""
    if isinstance(node, ast.If | ast.IfExp):
        for value in (True, False):
            yield f"if {_text(node.test)} -> {value}", "test", ast.Constant(value)
    if isinstance(node, ast.BoolOp):
        neutral = isinstance(node.op, ast.And)
        for index, term in enumerate(node.values):
            yield f"{_text(term)} -> {neutral}", "values", _with(node.values, index, ast.Constant(neutral))
    if isinstance(node, ast.Call) and (kept := _unclamped(node)):
        for index in kept:
            chosen = ast.parse(f"lambda *values: values[{index}]", mode="eval").body
            yield f"{_text(node)} -> {_text(node.args[index])}", "func", chosen
    if isinstance(node, ast.Compare):
        for index, (left, op, right) in enumerate(zip([node.left, *node.comparators], node.ops, node.comparators)):  # noqa: B905
            moved = (
                [MOVED[type(op)]]
                if type(op) in MOVED and can_be_equal([*map(ast.unparse, (left, right))], constants)
                else []
            )
            for other in (REVERSED[type(op)], *moved):
                before, after = (_text(ast.Compare(left, [each], [right])) for each in (op, other()))
                yield f"{before} -> {after}", "ops", _with(node.ops, index, other())
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        value = node.value + 1 if isinstance(node.value, int) else 2 * node.value or 1.0
        yield f"{node.value} -> {value} in {_place(node, parents)}", "value", value


def _unclamped(call):
    """The arguments that may stand for the whole of a clamp."""
    name = getattr(call.func, "id", "")
    if name in ("min", "max") and len(call.args) > 1 and not call.keywords:
        return range(len(call.args))
    return [0] if name.endswith("clamp") else []


def can_be_equal(texts, constants):
    """Counts land on their limit. A measured quantity lands only on zero."""
    fractions = [word for word in re.findall(r"\w+", " ".join(texts)) if isinstance(constants.get(word), float)]
    return bool({"0", "0.0"} & {*texts}) or not (fractions or any(map(MEASURED.search, texts)))


def _place(constant, parents):
    plain = ast.Tuple | ast.List | ast.UnaryOp | ast.keyword | ast.Slice
    around = next(parent for parent in parents if not isinstance(parent, plain))
    if isinstance(around, ast.Assign) and isinstance(target := around.targets[0], ast.Tuple):
        for name, value in zip(target.elts, getattr(around.value, "elts", []), strict=False):
            if constant in ast.walk(value):
                return _text(name)
    return _text(around.targets[0] if isinstance(around, ast.Assign) else around)


def _text(node):
    text = ast.unparse(node).splitlines()[0].replace("self.", "")
    return text if len(text) <= 48 else f"{text[:45]}..."


def _with(items, index, item):
    return [*items[:index], item, *items[index + 1 :]]


def _compiled(module, node):
    return compile(ast.fix_missing_locations(ast.Module([node], [])), module.__file__, "exec")


def _function(owner, node):
    """The function that is in use, under its decorators."""
    found = vars(owner)[node.name]
    if isinstance(found, property):
        found = found.fset if any(ast.unparse(each).endswith(".setter") for each in node.decorator_list) else found.fget
    return inspect.unwrap(getattr(found, "func", found))


def _patch_code(patch, module, owner, node):
    # A method is compiled inside its class, for the sake of `super()`.
    holder = node if owner is module else ast.ClassDef(owner.__name__, [], [], [node], [])
    code = _compiled(module, holder)
    for name in [node.name] if owner is module else [owner.__name__, node.name]:
        code = next(each for each in code.co_consts if isinstance(each, types.CodeType) and each.co_name == name)
    patch.setattr(_function(owner, node), "__code__", code)


def _patch_values(patch, module, parts):
    """Work out the first part's values again, and those of the later parts that are made from them."""
    changed = set()
    for index, (owner, node) in enumerate(parts):
        is_function = not isinstance(node, ast.Assign | ast.AnnAssign)
        source = [*node.args.defaults, *filter(None, node.args.kw_defaults)] if is_function else [node.value]
        used = {each.id for tree in source if tree for each in ast.walk(tree) if isinstance(each, ast.Name)}
        if index and not used & changed:
            continue
        made = {}
        exec(_compiled(module, node), vars(module) | dict(vars(owner)), made)
        made.pop("__annotations__", None)
        if is_function:
            fresh = _function(types.SimpleNamespace(**made), node)
            for field in ("__defaults__", "__kwdefaults__"):
                patch.setattr(_function(owner, node), field, getattr(fresh, field))
            continue
        changed |= {*made}
        for name, value in made.items():
            _patch_value(patch, module, owner, name, value)


def _patch_value(patch, module, owner, name, value):
    if dataclasses.is_dataclass(owner) and name in owner.__dataclass_fields__:
        defaults = {each.name: each.default for each in inspect.signature(owner).parameters.values()} | {name: value}
        kept = [each for each in defaults.values() if each is not inspect.Parameter.empty]
        patch.setattr(owner.__init__, "__defaults__", tuple(kept))
    # The product's other modules may have imported it by name. A test that did keeps the sound value.
    package, sound = module.__name__.partition(".")[0], getattr(owner, name)
    others = [each for key, each in sys.modules.items() if key.startswith(f"{package}.")] if owner is module else []
    for holder in {owner, *(each for each in others if vars(each).get(name, patch) is sound)}:
        patch.setattr(holder, name, value)
