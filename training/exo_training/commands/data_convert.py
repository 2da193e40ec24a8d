"""Write a public set, OpenSim files, or any CSV files that a mapping describes, as a data set in exoloop's layout."""

import argparse
from pathlib import Path

from exo_runtime.command import Outcome, number
from exo_runtime.errors import InputError
from exo_training.commands.options import add_data_options
from exo_training.data import read_data_set
from exo_training.data.remounting import find_mountings, problems, remounted
from exo_training.data.writing import require_new, write_data_set


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_options(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new or empty folder")
    parser.add_argument("--rate-hz", type=number(25, 10_000, "Hz"), metavar="N", help="(default: the sensors' own)")
    parser.add_argument(
        "--label-filter-hz",
        type=number(0, 100, "Hz"),
        default=0.0,
        metavar="HZ",
        help="low-pass the moments with no lag; Molinaro 2023 uses 6",
    )
    parser.add_argument(
        "--find-mounting",
        action="store_true",
        help="find each IMU's limb and rotation from standing and steps, and write it in that limb's axes",
    )


def run(args: argparse.Namespace) -> Outcome:
    data, mountings = read_data_set(args.data, args.mapping, args.subjects, args.mass), {}
    if args.find_mounting:
        require_new(args.out, data.folder)
        mountings = find_mountings(data)
        if not any(each.imus for each in mountings.values()):
            raise InputError(
                f"{args.data} has no IMU with all six columns (three of the gyro and three of the accelerometer), so "
                "no IMU's orientation can be found; leave out --find-mounting"
            )
        data = remounted(data, mountings)
    notes = write_data_set(data, args.out, args.rate_hz, args.label_filter_hz)
    counts = {"subjects": len(data.subjects), "trials": len(data.trials)}
    result = {"out": args.out, **counts, "source": data.source, "notes": notes}
    lines = [f"{name}: {note}" for name, own in notes.items() for note in own]
    lines += [f"wrote {args.out} (subjects: {counts['subjects']}, trials: {counts['trials']})"]
    if failed := [name for name, each in mountings.items() if problems(each)]:
        lines += [f"FAIL  an IMU's readings are implausible, or its name is wrong, in {', '.join(failed)}"]
    if mountings:
        result["mounting"] = {name: {p: i.to_json() for p, i in each.imus.items()} for name, each in mountings.items()}
    return Outcome(result, "\n".join([*lines, f"next: exoloop data check {args.out}"]), not failed)
