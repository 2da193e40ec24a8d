"""Turn a log into a trial of a data set, so that it can be trained on or replayed by the virtual wearer."""

import argparse
from pathlib import Path

from exo_rig.runs.sync import align_by_pattern, align_by_start
from exo_rig.runs.trial import write_trial
from exo_runtime.command import Outcome, integer
from exo_runtime.readers.log import read_log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, metavar="LOG", help="a run's .mcap file")
    parser.add_argument("--out", type=Path, required=True, metavar="DATA/SUBJECT/TRIAL", help="the folder to write")
    parser.add_argument(
        "--estimates-as-labels", action="store_true", help="use the run's own estimates as the moment labels"
    )
    clocks = parser.add_mutually_exclusive_group()
    clocks.add_argument(
        "--sync", type=Path, metavar="FILE", help="another system's record of the sync pulse; the trial gets its clock"
    )
    clocks.add_argument(
        "--sync-start", type=integer(1, 10**6), metavar="N", help="the trial's time 0 is at the Nth sync pulse"
    )
    parser.add_argument(
        "--sync-column", default="sync", metavar="NAME", help="the pulse's column in FILE (default: sync)"
    )


def run(args: argparse.Namespace) -> Outcome:
    log, clock, lines = read_log(args.log), None, []
    if args.sync:
        clock = align_by_pattern(log, args.sync, args.sync_column)
        lines = [f"{clock.pulses} pulses agree within {clock.worst_s * 1e3:.1f} ms"]
    elif args.sync_start:
        clock = align_by_start(log, args.sync_start)
    lines += [f"the log begins at {clock.offset_s:.4f} s on the other clock"] if clock else []
    todo = write_trial(log, args.out, args.estimates_as_labels, clock)
    lines += [f"wrote {args.out}", *(f"next: {each}" for each in todo)]
    return Outcome({"trial": args.out, "todo": todo, "sync": clock and clock._asdict()}, "\n".join(lines))
