"""Make a data set from motion capture: joint moments as labels, and virtual sensors.

FOLDER is one person's, or holds a folder for each. It takes C3D files, TRC files with ground forces, or an OpenSim
model with joint angles and ground forces. Files are known by their content.
"""

import argparse
from pathlib import Path
from typing import get_args

from exo_rig.reports.mocap import REPORT_FILE, MocapReport, report_lines
from exo_runtime.command import Outcome, number
from exo_runtime.contracts.signals import MASS_RANGE_KG
from exo_runtime.contracts.storage import write_folder
from exo_runtime.errors import InputError
from exo_training.data.data_set import SOURCE
from exo_training.data.writing import require_new
from exo_training.mocap.convert import convert
from exo_training.mocap.folder import FolderScan
from exo_training.mocap.settings import SETTINGS_FILE, Moments

_CHANGES = ("mass_kg", "moments", "recordings", "label_filter_hz")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="one person's files, or a folder for each person")
    add("--out", type=Path, required=True, metavar="DATA", help="a new folder, for the data set and its report")
    summary = f"names of markers, places of IMUs, an exoskeleton's mass (default: {SETTINGS_FILE} in FOLDER)"
    add("--settings", "--mapping", type=Path, metavar="TOML", help=summary)
    summary = "of the one person (default: from subjects.csv, the files or the plates)"
    add("--mass", dest="mass_kg", type=number(*MASS_RANGE_KG, "kg"), metavar="KG", help=summary)
    add("--moments", choices=get_args(Moments), help="(default: auto, the lab's own where a C3D file has them)")
    add("--virtual", dest="recordings", action="store_false", default=None, help="ignore real sensors' recordings")
    add(
        "--label-filter-hz",
        type=number(0, 80, "Hz"),
        metavar="HZ",
        help="low-pass on the moments; 0 for none (default: 6, as Molinaro 2023)",
    )


def run(args: argparse.Namespace) -> Outcome:
    if not args.folder.is_dir():
        problem = "is a file; give the folder that holds it" if args.folder.exists() else "does not exist"
        raise InputError(f"{args.folder} {problem}")
    require_new(args.out, args.folder)
    changes = {name: value for name in _CHANGES if (value := getattr(args, name)) is not None}
    survey, report = FolderScan(args.folder, args.settings, changes), MocapReport()
    with write_folder(args.out, SOURCE) as part:
        told = convert(survey, part, report.add)
        report.write(part / REPORT_FILE, f"Motion capture: {args.folder.resolve().name}", told)
    count = sum(len(person["trials"]) for person in told["subjects"].values())
    last = f"wrote {count} trial{'s' * (count > 1)} to {args.out}; look through {args.out / REPORT_FILE}"
    return Outcome({"out": args.out, "report": args.out / REPORT_FILE, **told}, "\n".join([*report_lines(told), last]))
