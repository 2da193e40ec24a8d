"""Train Monteiro 2024's estimator of metabolic rate from IMUs, and score it by leaving out one subject at a time."""

import argparse
from dataclasses import asdict
from pathlib import Path

from exo_runtime.command import Outcome, number
from exo_runtime.contracts.model import MANIFEST
from exo_runtime.contracts.storage import check_replaceable
from exo_runtime.effort import MetabolicInputs, save_metabolic
from exo_runtime.effort.imu_features import AXES, WINDOW_RANGE_S
from exo_runtime.errors import InputError
from exo_training.commands.options import add_names
from exo_training.data import read_data_set
from exo_training.effort.agreement import agreement_table, write_bland_altman
from exo_training.effort.gaussian_process import KERNELS, PAPER_KERNELS, train_metabolic
from exo_training.effort.recordings import choose_imus, imus_of, read_windows

PLOT = "bland_altman.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, chosen = parser.add_argument, "default: whichever scores better on subjects left out"
    add("data", type=Path, metavar="DATA", help="a data set folder with IMUs and metabolic_rate in W/kg")
    add("--out", type=Path, required=True, metavar="MODEL", help="the model folder to write")
    add_names(parser, "--imus", "IMU", "such as right_thigh_imu (default: the paper's four, or else all)")
    add("--gyros", action=argparse.BooleanOptionalAction, help=f"use the gyros as well as the accelerations ({chosen})")
    add("--axes", choices=AXES, help=f"limb finds them from the motion, however the IMU is mounted ({chosen})")
    add("--window", type=number(*WINDOW_RANGE_S, "s"), default=10.0, metavar="S", help="(default: 10)")
    add("--paper", action="store_true", help="accelerations on the sensors' axes, and the paper's noise level")
    add_names(parser, "--subjects", "SUBJECT", "train on only these")
    add_names(parser, "--exclude-subjects", "SUBJECT", "left out altogether")


def run(args: argparse.Namespace) -> Outcome:
    check_replaceable(args.out, MANIFEST)
    data = read_data_set(args.data)
    excluded = set(data.trials_of(args.exclude_subjects or ()))
    if not (entries := [each for each in data.trials_of(args.subjects or data.subjects) if each not in excluded]):
        raise InputError(f"no subject of {args.data} is left to train on; exclude fewer subjects")
    first = entries[0].read()
    imus = choose_imus(first, args.imus)
    may_turn = not args.paper and set(imus) <= set(imus_of(first, gyros=True))
    candidates = [
        MetabolicInputs(imus, gyros, args.window, axes)
        for gyros in ([args.gyros] if args.gyros is not None else [False, True][: 1 + may_turn])
        for axes in ([args.axes] if args.axes else AXES[: 1 if args.paper else None])
    ]
    windows = read_windows(data, entries, candidates)
    origin = {"data": data.name, "source": data.source}
    model, estimates = train_metabolic(windows, PAPER_KERNELS if args.paper else KERNELS, origin)
    save_metabolic(model, args.out)
    inputs, plot = model.inputs, None
    kinds = "accelerations and gyros" if inputs.gyros else "accelerations"
    lines = [f"{len(windows.w_kg)} windows; {kinds} of {', '.join(imus)}, on {inputs.axes} axes"]
    if estimates is None:
        lines.append("with only one subject the model cannot be scored, and may not fit anyone else")
    else:
        plot = args.out / PLOT
        write_bland_altman(plot, estimates, windows.w_kg, windows.tasks, f"{data.name}, leaving one subject out")
        lines += ["leaving one subject out:", agreement_table(model.validation)]
    found = {"model": args.out, "inputs": asdict(inputs), **model.origin, **model.validation, "plot": plot}
    return Outcome(found, "\n".join([*lines, f"wrote {args.out}" + f", with {PLOT}" * bool(plot)]))
