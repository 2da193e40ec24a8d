"""Run a bundle's control loop. There is no torque without --arm, or until you type arm."""

import argparse
import sys
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

from exo_runtime.command import Outcome, number, progress
from exo_runtime.commands import live_options as live
from exo_runtime.commands import personalise_options as personalisation
from exo_runtime.contracts.faults import fault_lines
from exo_runtime.contracts.signals import MASS_RANGE_KG
from exo_runtime.device.bundle import Bundle, load_bundle
from exo_runtime.device.connections import add_connection_arguments
from exo_runtime.engines import server
from exo_runtime.errors import InputError
from exo_runtime.loop.operator import HELP
from exo_runtime.loop.options import RunOptions, RunSummary
from exo_runtime.loop.run import run_bundle
from exo_runtime.loop.schedule import read_schedule
from exo_runtime.pipeline.assembly import ENGINES
from exo_runtime.pipeline.commands import Command, read_command
from exo_runtime.safety.release import cut_the_power


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.partition(":")
    if not host or (port and not (port.isdecimal() and 0 < int(port) < 65536)):
        raise argparse.ArgumentTypeError(f"{text!r} is not HOST or HOST:PORT")
    return host, int(port or server.DEFAULT_PORT)


def _assignment(text: str) -> Command:
    if not (command := read_command(f"set {text}")):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=NUMBER")
    return command


def add_loop_arguments(parser: argparse.ArgumentParser) -> None:
    """The options that `exoloop sim` shares."""
    parser.add_argument("bundle", type=Path, metavar="BUNDLE", help="a folder from `exoloop export`")
    parser.add_argument("--mass", type=number(*MASS_RANGE_KG, "kg"), metavar="KG", help="the wearer's body mass")
    parser.add_argument("--arm", action="store_true", help="give torque as soon as all is ready")
    parser.add_argument("--seconds", type=number(0.01, 1e6, "s"), metavar="N", help="stop after this long")
    parser.add_argument("--log", type=Path, metavar="FILE", help="default: logs/DEVICE-DATE-TIME.mcap")
    parser.add_argument("--level", type=number(0, 1), help="assistance scale, 0 for zero torque (default: 1)")
    parser.add_argument("--mode", metavar="NAME", help="the ambulation mode to start in")
    parser.add_argument(
        "--set", type=_assignment, action="append", default=[], metavar="NAME=VALUE", help="set a controller parameter"
    )
    parser.add_argument(
        "--commands", type=Path, metavar="FILE", help="timed commands, one per line, such as `12.5 level 0.5`"
    )
    parser.add_argument("--engine", choices=ENGINES, default="native", help="what runs the network on this computer")
    parser.add_argument("--server", type=_address, metavar="HOST[:PORT]", help="run the network on `exoloop serve`")
    parser.add_argument("--token-file", type=Path, metavar="FILE", help="the server's token, if not in EXOLOOP_TOKEN")
    parser.add_argument(
        "--server-lag",
        type=number(0.005, 0.5, "s"),
        default=RunOptions.server_lag_s,
        metavar="S",
        help="the server's time to answer, counted as part of the controller's delay (default: %(default)s)",
    )
    parser.add_argument("--no-realtime", action="store_true", help="no real-time priority, CPU pinning or mlock")
    parser.add_argument("--pins", type=Path, metavar="FOLDER", help="simulate the GPIO pins as files in this folder")
    parser.add_argument(
        "--log-idle",
        type=number(1, 1e9, "s"),
        default=RunOptions.log_idle_s,
        metavar="S",
        help="without --seconds, log only one tick a second once disarmed for this long (default: %(default)g)",
    )
    personalisation.add_arguments(parser)
    live.add_arguments(parser)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop_arguments(parser)
    add_connection_arguments(parser)
    parser.add_argument("--pose", type=Path, metavar="FILE", help="a pose from `exoloop calibrate --out`")


def loop_options(args: argparse.Namespace, bundle: Bundle, reachable: bool = True) -> RunOptions:
    """A run that is `reachable` has the process that serves `exoloop tell` and the page."""
    try:
        token = server.read_token(args.token_file) if args.server else b""
    except server.SetupError as error:
        raise InputError(str(error)) from None
    commands: list[Command] = [] if args.level is None else [{"do": "level", "value": args.level}]
    if args.mode:
        commands.append({"do": "mode", "name": args.mode})
    if args.set:  # as one command, since values may be valid only together
        commands.append(
            {"do": "set", "values": dict(pair for command in args.set for pair in command["values"].items())}
        )
    options = RunOptions(
        mass_kg=args.mass,
        arm=args.arm,
        seconds=args.seconds,
        log=args.log,
        engine=args.engine,
        server=args.server,
        token=token,
        server_lag_s=args.server_lag,
        realtime=not args.no_realtime,
        keyboard=True,
        orders=commands,
        timed_commands=read_schedule(args.commands) if args.commands else (),
        pins=args.pins,
        log_idle_s=args.log_idle,
    )
    options = personalisation.extend(options, args, bundle)
    with_live_view = live.extend(options, args, bundle)  # which refuses options that do not fit together
    return with_live_view if reachable else options


def run_and_describe(
    bundle: Bundle, options: RunOptions, run: Callable[[Bundle, RunOptions], RunSummary] = run_bundle
) -> Outcome:
    if not (options.arm or any(command["do"] == "arm" for _, command in options.timed_commands)):
        progress("not armed: the motors give no torque until you type `arm`, or start the run with --arm")
    if sys.stdin and sys.stdin.isatty() and any("stop" in plan.commands for plan in options.companions):
        progress(HELP)
    if options.log and options.log.is_file() and options.log.stat().st_size:
        progress(f"the earlier {options.log} is kept, under a numbered name")
    summary = run(bundle, options)
    if left := [command["from"] for at_s, command in options.timed_commands if at_s > summary.seconds]:
        progress(
            f"warning: the run ended before the scheduled commands from {left[0]} onwards were due, so they were not "
            "carried out"
        )
    return Outcome({"passed": summary.passed, **asdict(summary)}, _describe(summary), summary.passed)


def _describe(summary: RunSummary) -> str:
    late, torque = summary.lateness_us, f"{summary.torque_s:.1f} s" if summary.gave_torque else "none"
    lines = [
        f"ran {summary.seconds:.1f} s, {torque} of it with the motors enabled; ended by {summary.ended_by}",
        f"{summary.ticks} ticks, {summary.missed_ticks} missed; "
        f"late by {late['median']:.0f} µs at the median and {late['p99']:.0f} µs at the 99th percentile",
        *fault_lines(summary.faults),
        *(f"{name} was saturated for {ticks} ticks" for name, ticks in summary.saturated_ticks.items()),
        f"log: {summary.log.absolute()}" + (f" is incomplete: {summary.log_problem}" if summary.log_problem else ""),
    ]
    if summary.unreleased:
        lines.append(cut_the_power(summary.unreleased))
    return "\n".join(lines)


def run(args: argparse.Namespace) -> Outcome:
    bundle = load_bundle(args.bundle)
    return run_and_describe(bundle, replace(loop_options(args, bundle), can=args.can, ports=args.port, pose=args.pose))
