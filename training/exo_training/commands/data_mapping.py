"""Print a built-in mapping, to save as DATA/mapping.toml and edit. `example` is for CSV files of your own."""

import argparse

from exo_runtime.command import Outcome
from exo_training.data.sources.opening import MAPPED_LAYOUTS, layout_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", default="example", choices=("example", *MAPPED_LAYOUTS))


def run(args: argparse.Namespace) -> Outcome:
    text = layout_file(args.name).read_text(encoding="utf-8")
    return Outcome({"mapping": text}, text.rstrip())
