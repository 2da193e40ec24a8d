"""Run one of the papers' studies. It writes NAME.csv, NAME.png and NAME.json; run it again to resume."""

import argparse
import os
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from exo_runtime.command import Outcome, integer, number
from exo_training.commands.options import add_names
from exo_training.studies.sizes import SIZES, STUDIES, Size, study_size

_MOST_WORKERS = 4  # unless asked: each holds its own copy of the data
_NUMBERS = {
    "folds": (2, 10_000, "groups of subjects, each held out in turn"),
    "steps": (1, 10_000_000, "optimiser steps for each network"),
    "batch": (1, 1024, "crops per step"),
    "channels": (1, 1024, "filters per layer"),
    "blocks": (1, 12, "residual blocks"),
    "kernel": (2, 32, "taps per filter"),
    "trials": (1, 1_000_000, "tune: settings to try"),
    "batch_trials": (1, 10_000, "tune: trials that are asked for together"),
    "max_features": (1, 32, "features to select"),
    "candidates": (0, 10_000, "features that are cross-validated at each step; 0 is all"),
    "windows": (20, 10_000_000, "per subject, for the feature models"),
    "feature_subjects": (1, 10_000, "subjects drawn for the feature models"),
    "trial_folds": (2, 100, "folds of each subject's trials"),
    "rounds": (1, 2000, "trees, or pairs of the small network's iterations"),
}
_LISTS: dict[str, tuple[Callable[[str], float], str]] = {
    "kernels": (integer(2, 32), "history: taps per filter"),
    "depths": (integer(1, 12), "history: residual blocks"),
    "anticipations_ms": (integer(-1000, 1000), "anticipation: for the TCN; negative is a delay"),
    "feature_anticipations_ms": (integer(-250, 250), "for the feature models"),
    "learning_rates": (number(1e-7, 1), "tune: the lowest and the highest"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, workers = parser.add_argument, min(_MOST_WORKERS, _cores())
    add("name", choices=STUDIES, metavar="NAME", help=", ".join(STUDIES))
    add("data", type=Path, metavar="DATA", help="a data set folder; with --scheduler, at this path on every worker")
    add("--out", type=Path, required=True, metavar="DIR", help="a folder for the results and finished jobs")
    where = parser.add_mutually_exclusive_group().add_argument
    where("--scheduler", metavar="ADDRESS", help="a running `dask scheduler` (default: work on this computer)")
    summary = f"processes on this computer; 0 works without Dask (default: one for each core, up to {_MOST_WORKERS})"
    where("--workers", type=integer(0, 1024), default=workers, metavar="N", help=summary)
    add_names(parser, "--subjects", "SUBJECT", "study only these")
    add_names(parser, "--tasks", "TASK", "study only these")
    add_names(parser, "--inputs", "NAME", "sensors or channels (default: those of the paper's that the data has)")
    add_names(parser, "--outputs", "JOINT", "any of hip, knee and ankle (default: hip knee)")
    add_names(parser, "--unstructured", "TASK", "subjects: tasks that get no baseline")
    add("--first-task", metavar="TASK", help="tasks: where to start (default: level walking)")
    add("--stage", type=int, choices=(1, 2), help="tune: the paper's wide search, or its grid (default: 1)")
    add("--seed", type=integer(0, 2**31 - 1), metavar="N", help="decides folds, weights and draws (default: 0)")

    add = parser.add_argument_group("size", "Each further option replaces one value of --size.").add_argument
    add(
        "--size", choices=SIZES, default=SIZES[0], help="small (the default) takes minutes; paper is the published size"
    )
    for name, (low, high, summary) in _NUMBERS.items():
        add(f"--{name.replace('_', '-')}", type=integer(low, high), metavar="N", help=summary)
    for name, (kind, summary) in _LISTS.items():
        add(f"--{name.replace('_', '-')}", type=kind, nargs="+", metavar="N", help=summary)
    add("--dropout", type=number(0, 0.9), metavar="SHARE", help="fraction of channels dropped in training")
    add("--learning-rate", type=number(1e-7, 1), metavar="RATE", help="the peak rate; tune takes --learning-rates")
    add("--optimiser", choices=("muon", "adam"), help="(default: adam at the paper's size, else muon)")
    add("--per-task", action=argparse.BooleanOptionalAction, help="feature models for each task by itself")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _given(args: argparse.Namespace, settings: Any) -> dict[str, Any]:
    return {field.name: value for field in fields(settings) if (value := getattr(args, field.name)) is not None}


def run(args: argparse.Namespace) -> Outcome:
    from exo_training.studies.run import run_study  # slow to import, and --help does not need it
    from exo_training.studies.study import Choices

    size, choices = replace(study_size(args.name, args.size), **_given(args, Size)), Choices(**_given(args, Choices))
    found = run_study(args.name, args.data, args.out, size, choices, args.scheduler, args.workers)
    lines = [*found["summary"], f"wrote {', '.join(map(str, found['files']))}"]
    if args.size == "small":
        lines.append("This was a small study, with briefly trained models; --size paper follows the paper.")
    return Outcome(found, "\n".join(lines))
