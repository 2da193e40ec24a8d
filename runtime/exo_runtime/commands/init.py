"""Write a preset's device file, to edit for your own hardware."""

import argparse
from pathlib import Path

from exo_runtime.command import Outcome
from exo_runtime.contracts.storage import write_file
from exo_runtime.device.files import PRESETS, preset_text
from exo_runtime.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("preset", metavar="PRESET", help=", ".join(PRESETS))
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: PRESET.toml")


def run(args: argparse.Namespace) -> Outcome:
    text = preset_text(args.preset)
    path = args.out or Path(f"{args.preset}.toml")
    if path.is_file() and path.stat().st_size:
        raise InputError(f"{path} exists and may hold your edits; remove it, or choose another --out")
    write_file(path, text)
    return Outcome({"device": path}, f"wrote {path}; edit it, then run `exoloop export {path} --out BUNDLE`")
