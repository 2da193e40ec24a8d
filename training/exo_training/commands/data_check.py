"""Say what a data set holds, and flag likely mistakes of unit, sign and side. Exit status 1 if there are any."""

import argparse

from exo_runtime.command import Outcome
from exo_training.commands.options import add_data_options
from exo_training.data import read_data_set
from exo_training.data.check import check_data_set, report_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_options(parser)


def run(args: argparse.Namespace) -> Outcome:
    report = check_data_set(read_data_set(args.data, args.mapping, args.subjects, args.mass))
    return Outcome(report, report_text(report), report["passed"])
