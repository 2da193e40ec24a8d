"""Run the whole chain on virtual hardware: train, export, run, replay and check on the rig. Writes DIR/report.html."""

import argparse
from pathlib import Path

from exo_rig.demo.chain import TRAINING_STEPS, Demo
from exo_runtime.command import Outcome, integer, number
from exo_runtime.contracts.faults import fault_lines
from exo_runtime.device.files import PRESETS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--preset", default="hip-knee", help=f"{', '.join(PRESETS)} (default: %(default)s)")
    parser.add_argument("--data", type=Path, help="a data set of your own (default: a synthetic one)")
    parser.add_argument("--out", type=Path, default=Path("out/demo"), metavar="DIR", help="default: %(default)s")
    parser.add_argument("--steps", type=integer(1, 10**6), default=TRAINING_STEPS, help="training steps")
    parser.add_argument("--seconds", type=number(5, 500, "s"), help="length of the simulated run")


def run(args: argparse.Namespace) -> Outcome:
    summary = Demo(args.preset, args.out, args.data, args.steps, args.seconds).run()
    lines = [f"{'passed' if passed else 'FAILED'}  {title}" for title, passed in summary["checks"].items()]
    lines += [f"inconclusive  {title}. {why}" for title, why in summary["inconclusive"].items()]
    lines += fault_lines(summary["faults"])
    lines += [f"in real time, {line}" for line in fault_lines(summary["loop"]["faults"])]
    caveat = ", with its timing inconclusive" if summary["inconclusive"] else ""
    lines.append(f"the demo {'passed' if summary['passed'] else 'failed'} in {summary['seconds']:.0f} s{caveat}")
    return Outcome(summary, "\n".join([*lines, f"report: {summary['report']}"]), summary["passed"])
