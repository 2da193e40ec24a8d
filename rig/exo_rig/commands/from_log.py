"""Turn a log into a trial of a data set, so that it can be trained on or replayed by the virtual wearer."""

import argparse
from pathlib import Path

from exo_rig.runs.trial import write_trial
from exo_runtime.command import Outcome
from exo_runtime.logs.reader import read_log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, metavar="LOG")
    parser.add_argument("--out", type=Path, required=True, metavar="DATA/SUBJECT/TRIAL")
    parser.add_argument(
        "--estimates-as-labels", action="store_true", help="label it with the run's own estimates: model-labelled"
    )


def run(args: argparse.Namespace) -> Outcome:
    todo = write_trial(read_log(args.log), args.out, args.estimates_as_labels)
    return Outcome({"trial": args.out, "todo": todo}, "\n".join([f"wrote {args.out}", *(f"next: {t}" for t in todo)]))
