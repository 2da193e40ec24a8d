"""The manual must keep up with the product."""

import dataclasses
import re
from pathlib import Path
from typing import get_args, get_type_hints

import pytest

from exo_runtime.cli import COMMANDS
from exo_runtime.contracts.settings import Typed
from exo_runtime.device.device import Device

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text() for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
MANUAL = "\n".join(PAGES.values())


def keys(hint):
    if isinstance(hint, type) and "BUILT_IN" in vars(hint) and issubclass(hint, Typed):
        return {key for name in hint.BUILT_IN for key in keys(hint.named(name))}
    if not dataclasses.is_dataclass(hint):
        return {key for argument in get_args(hint) for key in keys(argument)}
    names, hints = [field.name for field in dataclasses.fields(hint) if field.init], get_type_hints(hint)
    return {*names, *(key for name in names for key in keys(hints[name]))}


def test_every_key_and_command_is_in_it():
    as_code = set(re.findall(r"\w+", " ".join(re.findall(r"`+([^`]+)`+", MANUAL))))
    assert len(keys(Device)) > 100
    assert keys(Device) - as_code == set()
    assert [name for name in COMMANDS if not re.search(rf"(exoloop |make |`){name}\b", MANUAL)] == []


def test_every_link_leads_somewhere():
    links = [(path, target) for path, text in PAGES.items() for target in re.findall(r"\]\((?!http)([^)#]+)", text)]
    assert len(links) > 20
    assert [(path.name, target) for path, target in links if not (path.parent / target).exists()] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_with_each_option_that_is_shown(exoloop, capfd, name):
    with pytest.raises(SystemExit, match="0"):
        exoloop(*name.split(), "--help")
    offered = set(re.findall(r"--[\w-]+", capfd.readouterr().out))
    shown = re.findall(rf"exoloop {name} ([^`\n|#]*)", MANUAL.replace("\\\n", ""))
    assert {option for line in shown for option in re.findall(r"(?<!\S)--[\w-]+", line)} <= offered
    assert "--json" in offered
