"""The mutants of tests/mutation.py, for C. It reads tokens, which is enough for plain code."""

import re
from collections import Counter

from tests.mutation import can_be_equal

TOKEN = re.compile(r'/\*.*?\*/|#(?:if|include|endif)[^\n]*|"[^"]*"|\d[\w.]*|\w+|->|\+\+|--|&&|\|\||[-+*<>=!]=|\S', re.S)
REVERSED = {"<": ">", "<=": ">=", "==": "!=", ">": "<", ">=": "<=", "!=": "=="}
MOVED = {"<": "<=", "<=": "<", ">": ">=", ">=": ">"}
CLAMPS = {"exo_min": (0, 1), "exo_max": (0, 1), "exo_within": (0,)}
ENDS = {",", ";", "{", "}", "=", "+=", "-=", "*=", "?", ":", "return"}  # of an operand


def c_mutants(source):
    """Each one's name and source."""
    tokens = [match for match in TOKEN.finditer(source) if not match[0].startswith(("/*", "#i", "#e"))]
    words, seen = [token[0] for token in tokens], Counter()
    functions = [(match.start(), match[1]) for match in re.finditer(r"^\w.*?(\w+)\(.*\)\n\{", source, re.M)]

    def text(first, last):
        return source[tokens[first].start() : tokens[last].end()]

    for first, last, new, shown in sorted(set(_edits(words, text))):
        start, end = tokens[first].start(), tokens[last].end()
        scope = next((f"{name}: " for at, name in reversed(functions) if at < start), "")
        name = scope + " ".join(shown.split())
        seen[name] += 1
        yield name + f" #{seen[name]}" * (seen[name] > 1), source[:start] + new + source[end:]


def _edits(words, text):
    """The first and the last token that each replaces, with what, and that in words."""

    def replaced(span, new):
        return *span, f"({new})", f"{text(*span)} -> {new}"

    for at, word in enumerate(words):
        if word in ("if", "?"):
            span = (at + 2, _reach(words, at + 1, 1, ())) if word == "if" else (_reach(words, at, -1, ENDS), at - 1)
            yield from (replaced(span, value) for value in ("true", "false"))
        elif word in ("&&", "||"):
            for span in _operands(words, at, ENDS | {"||", word}):
                yield replaced(span, "true" if word == "&&" else "false")
        elif word in CLAMPS:
            spans, end = [], at + 1
            while words[end] != ")":
                spans.append((end + 1, _reach(words, end, 1, {","})))
                end = spans[-1][1] + 1
            yield from (replaced((at, end), text(*spans[index])) for index in CLAMPS[word])
        elif word in REVERSED:
            left, right = (text(*span) for span in _operands(words, at, ENDS | {"&&", "||"}))
            moved = [MOVED[word]] if word in MOVED and can_be_equal([left, right], {}) else []
            for new in (REVERSED[word], *moved):
                yield at, at, new, f"{left} {word} {right} -> {new}"
        elif word[0].isdigit():
            new = str(int(word) + 1) if word.isdigit() else str(2 * float(word) or 1.0)
            yield at, at, new, f"{word} -> {new} in {text(max(at - 3, 0), at)}"


def _operands(words, at, ends):
    return (_reach(words, at, -1, ends), at - 1), (at + 1, _reach(words, at, 1, ends))


def _reach(words, at, step, ends):
    """The last token, going from `at`, before one of `ends` or the bracket that encloses it."""
    depth = 0
    while True:
        word = words[at + step]
        depth += step * ((word in ("(", "[")) - (word in (")", "]")))
        if depth < 0 or (depth == 0 and word in ends):
            return at
        at += step
