"""Positive biological joint work in J/kg, per stride or repetition, for one trial or each trial of a data set."""

import argparse
from pathlib import Path

import pandas as pd

from exo_runtime.command import Outcome, integer, number
from exo_runtime.contracts import signals
from exo_runtime.errors import InputError, suggest
from exo_training.commands.options import add_names
from exo_training.data import TrialEntry, read_data_set, read_trial
from exo_training.data.columns import TORQUES
from exo_training.data.subjects import find_index
from exo_training.data.trial import table_files
from exo_training.outcomes.sheets import write_sheet
from exo_training.outcomes.work import NO_TORQUE, positive_work


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", type=Path, metavar="DATA", help="a data set, or one trial's folder")
    add("--mass", type=number(*signals.MASS_RANGE_KG, "kg"), metavar="KG", help="for a trial outside a data set")
    add("--side", choices=signals.SIDES, default="right", help="(default: right, as in the paper)")
    add_names(parser, "--joints", "JOINT", "those to sum (default: all that have an angle and a moment)")
    add("--torque", choices=(*TORQUES, NO_TORQUE), help="the exoskeleton's torque to subtract (default: measured)")
    add("--repetitions", type=integer(1, 100_000), metavar="N", help="in each trial (default: count strides)")
    add("--reference", metavar="TRIAL", help="give each total's change from the subject's trial of this name")
    add("--out", type=Path, metavar="CSV", help="write the table here too")


def _trials(path: Path, mass_kg: float | None) -> list[tuple[TrialEntry, float]]:
    """Each with its wearer's mass."""
    if not path.exists():
        raise InputError(f"{path} does not exist; give a data set, or a trial's folder")
    folder = path.resolve()
    indexed, above = path.is_dir() and find_index(path), folder.parent.parent
    if mass_kg and indexed:
        raise InputError(f"{path} is a data set, which already lists each subject's body mass; leave --mass out")
    if mass_kg:
        return [(TrialEntry(folder.parent.name, folder.name, "", path, read_trial), mass_kg)]
    whole = indexed or (path.is_dir() and not table_files(path))  # some public sets keep their masses elsewhere
    if whole or find_index(above):
        data = read_data_set(path if whole else above)
        if entries := [entry for entry in data.trials if whole or entry.folder.resolve() == folder]:
            return [(entry, data.subjects[entry.subject].mass_kg) for entry in entries]
    raise InputError(f"{path} is neither a data set nor a trial in one; for a trial by itself, give --mass KG")


def _changes(table: pd.DataFrame, reference: str) -> "pd.Series[float]":
    if reference not in set(table.trial):
        raise InputError(f"no trial {reference!r} to compare with; {suggest(reference, table.trial)}")
    if table.joints.nunique() > 1:
        raise InputError(
            "the trials have different joints, so their totals cannot be compared; choose joints that all the trials "
            "have, with --joints"
        )
    return table.total_j_kg / table.subject.map(table[table.trial == reference].set_index("subject").total_j_kg) - 1


def run(args: argparse.Namespace) -> Outcome:
    joints, trials = list(dict.fromkeys(args.joints or ())), _trials(args.data, args.mass)
    for joint in joints:
        if joint not in signals.JOINTS:
            raise InputError(f"no joint {joint!r}; {suggest(joint, signals.JOINTS)}")
    if args.out and args.out.resolve().is_relative_to(args.data.resolve()):
        raise InputError(f"{args.out} would be among the recordings; choose an --out outside {args.data}")
    table = pd.DataFrame(
        {"subject": entry.subject, "trial": entry.name}
        | positive_work(entry.read(), mass_kg, args.side, joints, args.torque, args.repetitions)
        for entry, mass_kg in trials
    )
    if args.reference:
        table["change"] = _changes(table, args.reference)
    if args.out:
        write_sheet(args.out, table)
    text = (
        table.drop(columns=["joints", "angles"])
        .fillna({"per": "-"})
        .to_string(index=False, float_format="%.3f", na_rep="-")
    )
    if not table.cycles.all():
        text += "\nWhere the insole shows no whole stride, only the mean power is known; give --repetitions N."
    return Outcome({"side": args.side, "trials": table.to_dict("records")}, text)
