"""Markdown that reads the same plain, on a repository's page and on the site."""

import re
import textwrap
from collections.abc import Iterable, Sequence

# Options, and words that Markdown would take for tags, emphasis or a table's bar.
_AS_CODE = re.compile(r"`[^`]*`|(?<![\w-])--[a-z][\w-]*(?:=\"[^\"]*\")?|[^\s`(\"]*(?:<\w+>|\*|\|)[^\s`,;)\"]*(?<![.:])")


class UndocumentedError(Exception):
    """Something that users can reach has no description in the code."""


def inline(text: str) -> str:
    return _AS_CODE.sub(lambda found: f"`{found[0].strip('`')}`", " ".join(text.split()))


def prose(text: str) -> str:
    """A comment or docstring as sentences on one line."""
    text = inline(text)
    if re.match(r"[a-z][a-z'-]*(\s|[,;:]|$)", text):  # a word, and no name from the code
        text = text[0].upper() + text[1:]
    return text + "." * (bool(text) and text[-1] not in ".?")


def wrapped(text: str, first: str = "") -> str:
    # Code stays on one line, and no line may start like a list item or a heading.
    text = re.sub(r"`[^`]*`", lambda found: found[0].replace(" ", "\0"), text)
    glued = re.sub(r" (?=[-+#>]|\d+[.)] )", "\0", text)
    lines = textwrap.wrap(
        first + glued, 120, subsequent_indent=" " * len(first), break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(lines).replace("\0", " ")


def paragraphs(docstring: str) -> list[str]:
    """Indented ones are examples, and stay as they are."""
    parts = [part for part in docstring.strip().split("\n\n") if part]
    return [part if part.startswith("    ") else wrapped(prose(part)) for part in parts]


def listed(words: Iterable[str], last: str = "and") -> str:
    *first, final = words
    return f"{', '.join(first)} {last} {final}" if first else final


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    first, *rest = ("| " + " | ".join(row) + " |" for row in (heading, *rows))
    return "\n".join([first, "|---" * len(heading) + "|", *rest])


def link(heading: str, text: str = "") -> str:
    """To a heading of the same page."""
    anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
    return f"[{text or heading}](#{anchor})"


def page(title: str, made_from: str, blocks: Iterable[str]) -> str:
    notice = f"*This page is generated from {made_from}. To change it, edit those and run `make reference`.*"
    return "\n\n".join([f"# {title}", wrapped(notice), *blocks]) + "\n"
