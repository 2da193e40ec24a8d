"""Plot a logged run, as one HTML file."""

import argparse
from pathlib import Path

from exo_rig.reports.page import write_page
from exo_rig.reports.run import run_sections
from exo_runtime.command import Outcome
from exo_runtime.errors import InputError
from exo_runtime.readers.log import read_log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, metavar="LOG", help="a run's .mcap file")
    parser.add_argument("--out", type=Path, metavar="HTML", help="default: beside the log")


def run(args: argparse.Namespace) -> Outcome:
    log = read_log(args.log)
    out = args.out or log.path.with_suffix(".html")
    if out.resolve() == log.path.resolve():
        raise InputError(f"{out} is the log itself; choose another --out")
    write_page(out, f"exoloop run: {log.header['device']['name']}", f"From {log.path.name}.", run_sections(log))
    data = {"report": out, "ticks": len(log.rows), "ended": log.ended, "faults": log.faults}
    return Outcome(data, f"wrote {out}" + "; the log stops before the end of the run" * (not log.ended))
