"""Write a public set, OpenSim files, or any CSV files that a mapping describes, as a data set in exoloop's layout."""

import argparse
from pathlib import Path

from exo_runtime.command import Outcome, number
from exo_training.commands.options import add_data_options
from exo_training.data import read_data_set
from exo_training.data.writing import write_data_set


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_options(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new or empty folder")
    parser.add_argument("--rate-hz", type=number(25, 10_000, "Hz"), metavar="N", help="(default: the sensors' own)")


def run(args: argparse.Namespace) -> Outcome:
    data = read_data_set(args.data, args.mapping, args.subjects, args.mass)
    notes = write_data_set(data, args.out, args.rate_hz)
    counts = {"subjects": len(data.subjects), "trials": len(data.trials)}
    lines = [f"{name}: {note}" for name, own in notes.items() for note in own]
    lines += [f"wrote {args.out} (subjects: {counts['subjects']}, trials: {counts['trials']})"]
    lines += [f"next: exoloop data check {args.out}"]
    return Outcome({"out": args.out, **counts, "source": data.source, "notes": notes}, "\n".join(lines))
