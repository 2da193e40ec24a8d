"""The reference of commands, from their parsers."""

import argparse
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator

from docs.generators.markdown import UndocumentedError, inline, link, listed, page, paragraphs, table, wrapped
from exo_runtime.cli import COMMANDS, GROUPS

_INTRODUCTION = """
Every command takes `--help`, and `--json` to print its result as one JSON object. Progress goes to standard error.
The exit status is 0 for success, 1 for a failed check or a fault, and 2 for bad input.

`make install` installs every extra. Otherwise add the one that a command needs, as in `pip install '.[rig]'`.
"""


def parser_of(name: str) -> argparse.ArgumentParser:
    """Without the `--help` and `--json` that every command has."""
    module = importlib.import_module(COMMANDS[name].module)
    parser = argparse.ArgumentParser(f"exoloop {name}", description=module.__doc__, add_help=False)
    module.add_arguments(parser)
    return parser


def commands_page() -> str:
    blocks = paragraphs(_INTRODUCTION)
    for heading, group in GROUPS.items():
        rows = [(link(f"exoloop {name}", f"`{name}`"), each.summary, each.extra) for name, each in group.items()]
        blocks += [f"## {heading}", table(("Command", "What it does", "Extra"), rows)]
        blocks += [block for name in group for block in command_section(parser_of(name))]
    return page("Commands", "the commands' own help texts", blocks)


def command_section(parser: argparse.ArgumentParser) -> Iterator[str]:
    shown = [action for action in parser._actions if action.help != argparse.SUPPRESS]
    needed = [action for action in shown if action.required or not action.option_strings]
    usage = [_spelling(action) for action in sorted(needed, key=lambda action: bool(action.option_strings))]
    yield f"### {parser.prog}"
    yield from paragraphs(parser.description or "")
    yield "    " + " ".join([parser.prog, *usage, *["[options]"] * (len(needed) < len(shown))])
    if shown:
        yield "\n".join(wrapped(f"`{_spelling(each)}`: {_meaning(parser, each)}", "- ") for each in shown)
    for group in parser._mutually_exclusive_groups:
        names = listed(f"`{(action.option_strings or [_spelling(action)])[0]}`" for action in group._group_actions)
        yield wrapped(f"Give {'exactly' if group.required else 'at most'} one of {names}.")
    for section in parser._action_groups:
        if section.description:
            yield wrapped(f"From `{_spelling(section._group_actions[0])}` on: {inline(section.description)}")
    if parser.epilog:  # laid out for a terminal
        yield f"```text\n{textwrap.dedent(parser.epilog).strip()}\n```"


def _spelling(action: argparse.Action) -> str:
    value = " ".join(action.metavar) if isinstance(action.metavar, tuple) else action.metavar or action.dest.upper()
    forms: dict[object, str] = {0: "", "?": f"[{value}]", "*": f"[{value} ...]", "+": f"{value} ..."}
    if isinstance(action.nargs, int) and action.nargs and not isinstance(action.metavar, tuple):
        value = " ".join([value] * action.nargs)
    return f"{', '.join(action.option_strings)} {forms.get(action.nargs, value)}".strip()


def _meaning(parser: argparse.ArgumentParser, action: argparse.Action) -> str:
    if not action.help:
        raise UndocumentedError(f"`{parser.prog}` does not say what {_spelling(action)} is; give it a help text")
    choices = [str(choice) for choice in action.choices or ()]
    text = action.help % {**vars(action), "choices": ", ".join(choices)}
    facts = [text[1:-1] if re.fullmatch(r"\([^()]*\)", text) else text.removesuffix(".")]
    if ", ".join(choices) not in text:
        facts.append("one of " + listed((f"`{choice}`" for choice in choices), "or"))
    default = None if action.nargs == 0 or "default" in text else action.default
    # `number` and `integer` keep their bounds in the function that they return.
    bounds = inspect.getclosurevars(action.type).nonlocals if inspect.isfunction(action.type) else {}
    if {"low", "high"} <= bounds.keys():
        facts.append(f"from {bounds['low']:,.10g} to {bounds['high']:,.10g} {bounds.get('unit', '')}".strip())
        if isinstance(default, int | float) and default < bounds["low"]:  # it stands for "not given"
            default = None
    if default not in (None, "", [], (), argparse.SUPPRESS):
        values = default if isinstance(default, list | tuple) else [default]
        facts.append("default: " + " ".join(f"{each:g}" if isinstance(each, float) else str(each) for each in values))
    return inline("; ".join(facts)) + "."
