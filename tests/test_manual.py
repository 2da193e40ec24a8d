"""The manual must keep up with the product. `make docs` checks its links."""

import argparse
import io
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from docs.generators import commands, reference
from docs.generators.curves import CURVES, ideal_exoskeleton
from docs.generators.keys import LIVE, KeyTables
from docs.generators.markdown import UndocumentedError, prose
from docs.generators.pictures import NAMES, picture
from docs.generators.source import field_comment
from exo_runtime.cli import COMMANDS
from exo_runtime.controllers.impedance import Impedance
from exo_runtime.device.files import load_device
from exo_runtime.safety.limits import GuardLimits

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
WRITTEN = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
PAGES = {path: path.read_text("utf-8") for path in WRITTEN if path.name not in reference.PAGES}


def shown_as_code(text):
    """Each line of a code block, and each span of code."""
    text = text.replace("\\\n", "")
    fenced = re.findall(r"^```\w*\n(.*?)^```", text, re.M | re.S)
    text = re.sub(r"^```.*?^```", "", text, flags=re.M | re.S)
    spans = [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", text)]
    return [*"".join(fenced).splitlines(), *re.findall(r"^ {4,}(\S.*)", text, re.M), *spans]


CODE = [(path.name, line.partition(" #")[0]) for path, text in PAGES.items() for line in shown_as_code(text)]


def mistakes(line):
    for words in re.findall(r"(?:^|[;&|$] |bin/)exoloop ([a-z][^|;&]*)", re.sub(r"\"[^\"]*\"|'[^']*'", "", line)):
        words = words.split()
        name = next((name for name in COMMANDS if words[: len(name.split())] == name.split()), None)
        if name:
            offered = {"--json", "--help", *commands.parser_of(name)._option_string_actions}
            yield from sorted({word.partition("=")[0] for word in words if word.startswith("--")} - offered)
        elif words[1:] or not any(each.startswith(f"{words[0]} ") for each in COMMANDS):
            yield " ".join(words[:2])


@pytest.mark.parametrize("name", reference.PAGES)
def test_the_generated_pages_are_up_to_date(name, monkeypatch, tmp_path):
    # Another terminal, folder and computer than they were written on.
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "37")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0}, raising=False)
    if reference.PAGES[name]() != (DOCS / "reference" / name).read_text("utf-8"):
        pytest.fail(f"docs/reference/{name} is out of date; run `make reference`")


def test_a_key_or_an_option_that_is_not_explained_is_refused():
    @dataclass(frozen=True, kw_only=True)
    class Limits(GuardLimits):
        unexplained_s: float = 1.0

    with pytest.raises(UndocumentedError, match="unexplained_s"):
        list(KeyTables().sections(Limits, "Limits"))
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--unexplained")
    with pytest.raises(UndocumentedError, match="--unexplained"):
        list(commands.command_section(parser))


def test_text_from_the_code_is_not_taken_for_markup():
    assert prose("what <s> stands for in a_*, with --out") == "What `<s>` stands for in `a_*`, with `--out`."


def test_the_commands_and_options_that_it_shows_exist():
    assert list(mistakes("exoloop sim out/bundle --arm --fast")) == ["--fast"]
    assert list(mistakes("exoloop rig test out/bundle")) == ["rig test"]
    assert sum(line.startswith("exoloop ") for _, line in CODE) > 50
    assert [(page, line, wrong) for page, line in CODE for wrong in mistakes(line)] == []


def test_the_make_targets_that_it_shows_exist():
    shown = {found[1] for _, line in CODE if (found := re.match(r"make ([a-z][\w-]*)", line))}
    assert "demo" in shown
    assert shown <= set(re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.M))


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(exoloop, capfd, name):
    with pytest.raises(SystemExit, match="0"):
        exoloop(*name.split(), "--help")
    assert "--json" in capfd.readouterr().out


def test_every_plot_and_screenshot_is_made_by_make_pictures():
    assert {path.name for path in DOCS.rglob("*.png")} == {f"{name}.png" for name in NAMES}


@pytest.mark.slow
@pytest.mark.parametrize("name", CURVES)
def test_the_torque_curves_are_up_to_date(name, tmp_path):
    new, old = (
        np.asarray(Image.open(file).convert("L"), float)
        for file in (io.BytesIO(picture(name, tmp_path)), DOCS / "pictures" / f"{name}.png")
    )
    if new.shape != old.shape or (np.abs(new - old) > 64).sum() > 100:  # pixels; a curve has thousands
        pytest.fail(f"docs/pictures/{name}.png is out of date; run `make pictures ARGS={name}`")


def marked_live(value, path=""):
    """The numbers under a controller's settings whose keys the reference marks as live."""
    for key, part in vars(value).items():
        if isinstance(part, dict):
            yield from (name for each in part for name in marked_live(part[each], f"{path}{key}.{each}."))
        elif hasattr(part, "__dataclass_fields__"):
            yield from marked_live(part, f"{path}{key}.")
        elif part is not None and field_comment(type(value), key).endswith(LIVE):
            places = [f".{place + 1}" for place in range(len(part))] if isinstance(part, tuple) else [""]
            yield from (f"{path}{key}{place}" for place in places)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["spring", "hip-knee", "hip", "ankle", "knee", "impedance"])
def test_the_keys_that_are_marked_as_live_are_those_that_a_run_can_change(preset):
    device = replace(load_device("hip"), controller=Impedance()) if preset == "impedance" else load_device(preset)
    unworn = ("knee.", "ankle.") if preset == "impedance" else ()
    marked = {name for name in marked_live(device.controller) if not name.startswith(unworn)}
    assert marked == set(ideal_exoskeleton(device).pipeline.controller.parameters)
