"""Motor calibration: fit one motor's gain, friction and saturation on the bench, and write them to a device file."""

import argparse
from pathlib import Path

from exo_rig.bench.calibrate import calibrate_rig
from exo_rig.commands.rig_options import add_bench_arguments, bench, out_folder
from exo_runtime.command import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="BUNDLE|DEVICE", help="a bundle, a device file or a preset")
    add_bench_arguments(parser)
    parser.add_argument("--into", type=Path, metavar="FILE", help="a device file to update, besides DIR/device.toml")


def run(args: argparse.Namespace) -> Outcome:
    found = calibrate_rig(args.source, out_folder(args, "calibrate"), bench(args), joint=args.joint, into=args.into)
    return Outcome(found.figures, found.text, found.passed)
