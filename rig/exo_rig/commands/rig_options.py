"""The options that say which bench a rig command runs on, and where its results go."""

import argparse
import time
import tomllib
from pathlib import Path
from typing import Any

from exo_rig.bench.benches import Bench, RealBench, VirtualBench
from exo_rig.commands.scene_options import add_motor_arguments, motor_traits
from exo_rig.virtual import Scene
from exo_runtime.device.connections import add_connection_arguments
from exo_runtime.errors import InputError


def add_bench_arguments(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--sim", action="store_true", help="use the virtual rig")
    where.add_argument("--arm", action="store_true", help="give torque on a real bench")
    parser.add_argument(
        "--virtual-clock", action="store_true", help="with --sim: run as fast as possible, and the same each time"
    )
    parser.add_argument(
        "--joint", metavar="NAME", help="the joint whose motor is tested (default with --sim: the first)"
    )
    parser.add_argument(
        "--sensor",
        action="append",
        default=[],
        metavar="TYPE|KEY=VALUE",
        help="the torque sensor (bota, robotous, mark10, load_cell), or one of its keys; these replace [rig.sensor]'s",
    )
    add_connection_arguments(parser)
    add_motor_arguments(parser)
    add_out_argument(parser)


def add_out_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: a new folder in out/rig")


def bench(args: argparse.Namespace) -> Bench:
    sensor = dict(map(_sensor_key, args.sensor))
    if args.sim:
        if args.can or args.port:
            raise InputError(
                "--can and --port connect to real hardware, and --sim simulates it; leave out --can and --port, or "
                "replace --sim with --arm to apply torque to the real motor"
            )
        scene = Scene(link=args.link, motor=motor_traits(args))
        return VirtualBench(sensor=sensor, scene=scene, virtual_clock=args.virtual_clock)
    if not args.arm:
        raise InputError(
            "this test applies torque; clamp the motor to the bench and add --arm to allow torque, or add --sim to "
            "test a simulated motor"
        )
    if args.motor or args.link != Scene.link or args.virtual_clock:
        raise InputError("--motor, --link and --virtual-clock are for virtual hardware; leave them out, or give --sim")
    if len(args.port) > 1:
        raise InputError("--port: the bench has one sensor; give one port")
    return RealBench(sensor=sensor, can=args.can, port="".join(args.port))


def out_folder(args: argparse.Namespace, command: str) -> Path:
    """By default a new one, so that no run replaces the raw data of another."""
    if args.out:
        return Path(args.out)
    stem, number = time.strftime(f"out/rig/{command}-%Y%m%d-%H%M%S"), 1
    folder = Path(stem)
    while folder.exists():
        number += 1
        folder = Path(f"{stem}-{number}")
    return folder


def _sensor_key(given: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in given.partition("="))
    if not equals:
        return "type", key
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value  # text, whose quotes the shell has taken
