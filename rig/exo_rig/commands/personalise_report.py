"""Plot the progress of a wearer's personalisation, and say whether it has converged."""

import argparse
from pathlib import Path

from exo_rig.reports.convergence import describe, summarise, write_report
from exo_runtime.command import Outcome
from exo_runtime.errors import InputError
from exo_runtime.personalisation.profile import load_profile


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("profile", type=Path, metavar="PROFILE", help="the wearer's profile, a JSON file")
    parser.add_argument("--out", type=Path, metavar="HTML", help="default: beside the profile")


def run(args: argparse.Namespace) -> Outcome:
    profile = load_profile(args.profile)
    out = args.out or args.profile.with_suffix(".html")
    if out.exists() and out.samefile(args.profile):
        raise InputError(f"the report would replace {args.profile}; name another file with --out")
    summary = summarise(profile)
    write_report(profile, args.profile.stem, out)
    return Outcome({**summary, "report": out}, f"{describe(summary)}\nreport: {out}")
