"""Play test torques on one joint's motor, measure what it delivers, and pass or fail it on the [rig] limits."""

import argparse
from pathlib import Path

from exo_rig.bench import locked
from exo_rig.bench.check import TESTS, check_rig
from exo_rig.commands.rig_options import add_bench_arguments, bench, out_folder
from exo_runtime.command import Outcome, number
from exo_runtime.contracts.signals import MASS_RANGE_KG


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", type=Path, metavar="BUNDLE", help="a folder from `exoloop export`")
    add_bench_arguments(parser)
    parser.add_argument(
        "--tests",
        type=lambda text: [name.strip() for name in text.split(",")],
        default=locked.TESTS,
        metavar="NAME,...",
        help=f"any of {', '.join(TESTS)} (default: {','.join(locked.TESTS)})",
    )
    parser.add_argument("--profile", type=Path, metavar="LOG", help="track a logged run, not the bundle's controller")
    parser.add_argument(
        "--mass", type=number(*MASS_RANGE_KG, "kg"), metavar="KG", help="the body mass for the profile test"
    )


def run(args: argparse.Namespace) -> Outcome:
    out = out_folder(args, "check")
    found = check_rig(
        args.bundle, out, bench(args), joint=args.joint, tests=args.tests, log=args.profile, mass_kg=args.mass
    )
    return Outcome(found.figures, found.text, found.passed)
