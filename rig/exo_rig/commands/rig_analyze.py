"""Find gain, saturation, step response and delay in a torque test that was recorded with anything else."""

import argparse
from pathlib import Path

from exo_rig.bench.analyze import analyze_csv
from exo_rig.bench.columns import TIME_UNITS_S, Columns
from exo_rig.commands.rig_options import add_out_argument, out_folder
from exo_runtime.command import Outcome, number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("csv", type=Path, metavar="CSV", help="a table with times, commands and measured torques")
    parser.add_argument("--time", required=True, metavar="COL", help="the column of times")
    parser.add_argument("--time-unit", choices=list(TIME_UNITS_S), help="default: s")
    for name, what in (("command", "commanded"), ("measured", "measured")):
        parser.add_argument(f"--{name}", required=True, metavar="COL", help=f"the column of {what} torque")
        parser.add_argument(
            f"--{name}-scale",
            type=number(1e-12, 1e6),
            default=1.0,
            metavar="NM",
            help="Nm per unit of that column (default: 1)",
        )
    parser.add_argument(
        "--latency", type=number(0, 1, "s"), default=0.0, metavar="S", help="the torque sensor's latency"
    )
    add_out_argument(parser)


def run(args: argparse.Namespace) -> Outcome:
    names, scales = (args.time, args.command, args.measured), (args.command_scale, args.measured_scale)
    found = analyze_csv(
        args.csv, Columns(*names, args.time_unit or "", *scales, args.latency), out_folder(args, "analyze")
    )
    return Outcome(found.figures, found.text, found.passed)
