"""The options of `exoloop run` for the live view."""

import argparse
import os
import re
from dataclasses import replace
from pathlib import Path

from exo_runtime.beside.live.access import TOKEN_VARIABLE, find_token
from exo_runtime.device.bundle import Bundle
from exo_runtime.errors import InputError
from exo_runtime.loop.options import RunOptions
from exo_runtime.pipeline.commands import ANSWERS
from exo_runtime.processes.helper import HelperPlan

DEFAULT_ADDRESS = ("127.0.0.1", 8770)
_COMMANDS = ("arm", "stop", "quit", "level", "ceiling", "mode", "set", "mark", "reject", "continue", "cost", *ANSWERS)


def _address(text: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:(?:\[([\w:.%]+)\]|([\w.-]+)):)?(\d{1,5})", text, re.ASCII)
    if not found or int(found[3]) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not PORT or HOST:PORT, such as 8770 or 0.0.0.0:8770")
    return found[1] or found[2] or DEFAULT_ADDRESS[0], int(found[3])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the live view")
    group.add_argument(
        "--live",
        type=_address,
        nargs="?",
        const=DEFAULT_ADDRESS,
        metavar="[HOST:]PORT",
        help="serve the page (default: {}:{}); it implies --listen".format(*DEFAULT_ADDRESS),
    )
    group.add_argument(
        "--live-token-file",
        type=Path,
        metavar="FILE",
        help=f"the page's token, made if the file is missing (default: {TOKEN_VARIABLE}, or a new one for this run)",
    )
    group.add_argument(
        "--live-name", action="append", default=[], metavar="NAME", help="another host name that the page is opened by"
    )
    group.add_argument("--listen", action="store_true", help="after a fault, wait for `exoloop tell arm`")
    group.add_argument("--hold-to-run", action="store_true", help="give torque only while the page's button is held")


def extend(options: RunOptions, args: argparse.Namespace, bundle: Bundle) -> RunOptions:
    if not args.live and (args.live_token_file or args.live_name):
        raise InputError("--live-token-file and --live-name are for the live view; add --live PORT")
    if args.hold_to_run and (args.arm or not args.live):
        raise InputError(
            "with --hold-to-run, torque is allowed only while a button on the run's web page is held; serve that "
            "page with --live PORT, and leave out --arm"
        )
    settings = {"pid": os.getpid(), "personalising": any("set" in plan.commands for plan in options.companions)}
    page = (
        {"address": args.live, "names": args.live_name, **find_token(args.live_token_file)._asdict()}
        if args.live
        else None
    )
    attended = bool(args.live or args.listen)
    plan = HelperPlan(
        "the live view", "exo_runtime.beside.live.process", {**settings, "page": page}, _COMMANDS, attended
    )
    return replace(options, companions=(*options.companions, plan), hold_to_run=args.hold_to_run)
