"""The options that describe the virtual hardware."""

import argparse
import tomllib
from dataclasses import fields
from pathlib import Path

from exo_rig.virtual import MotorTraits, Scene
from exo_runtime.contracts.settings import SettingError, parse
from exo_runtime.errors import InputError


def add_motor_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--link", choices=("socketcand", "slcan"), default=Scene.link, help="to the virtual motors")
    traits = ", ".join(f"{trait.name}={str(trait.default).lower()}" for trait in fields(MotorTraits))
    parser.add_argument(
        "--motor",
        action="append",
        default=[],
        metavar="TRAIT=VALUE",
        help=f"of every virtual motor; defaults: {traits}",
    )


def add_scene_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--wearer", type=Path, metavar="TRIAL", help="a trial to replay (default: synthetic walking)")
    parser.add_argument(
        "--shaft", choices=("worn", "locked", "free"), default=Scene.shaft, help="what moves the joints"
    )
    add_motor_arguments(parser)


def motor_traits(args: argparse.Namespace) -> MotorTraits:
    try:
        return parse(MotorTraits, tomllib.loads("\n".join(args.motor)))
    except tomllib.TOMLDecodeError:
        raise InputError("--motor: write each trait once, as TRAIT=VALUE, such as gain=0.75") from None
    except SettingError as error:
        raise InputError(f"--motor {error}") from None


def scene(args: argparse.Namespace) -> Scene:
    return Scene(shaft=args.shaft, wearer=str(args.wearer or ""), link=args.link, motor=motor_traits(args))
