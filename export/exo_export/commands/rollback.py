"""Return to the release before the last flash, after checking and self-testing it. An armed device is refused."""

import argparse

from exo_export.commands.flash_options import add_site_arguments, describe, site
from exo_export.flash import roll_back
from exo_runtime.command import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--jetson", action="store_true", help="undo `flash-jetson` rather than `flash`")
    add_site_arguments(parser, "~/exoloop-device, or ~/exoloop-server")


def run(args: argparse.Namespace) -> Outcome:
    where = site(args)
    return describe(where, roll_back(where, args.jetson))
