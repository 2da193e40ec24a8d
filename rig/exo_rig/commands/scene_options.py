"""The options that describe the virtual hardware."""

import argparse
import itertools
import textwrap
import tomllib
from dataclasses import fields
from pathlib import Path

from exo_rig.virtual import MotorTraits, Scene
from exo_rig.virtual.mishap import KINDS
from exo_rig.virtual.scene import BODIES
from exo_runtime.command import number
from exo_runtime.contracts.settings import SettingError, parse
from exo_runtime.contracts.signals import MASS_RANGE_KG
from exo_runtime.errors import InputError

_SHORTEST_WALK_S, _LONGEST_WALK_S, _FASTEST_M_S = 2.0, 1800.0, 2.0
_ABOUT_FAULTS = (
    "A PART is a joint, a sensor, or part of a signal's name: left_knee, right_shank_imu, left_insole_force. With no "
    "side it means both legs. A size is in the signal's SI unit, and may be negative; write degrees as 40deg.",
    "A MOVEMENT is walk, backward, still, rock, march, tap-left, tap-right, sit, a synthetic task such as squat or "
    "stairs-down, or a trial's folder.",
    "Hardware faults are written the same way: silent:left_hip, frozen:left_thigh_imu or bus_error:main. none:PART "
    "removes a fault. Example: --mishap delay:left_insole=0.15@12 --mishap none:left_insole@16",
)


def add_motor_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--link", default=Scene.link, help="the virtual CAN link: socketcand, slcan, or socketcan[:CHANNEL]"
    )
    traits = ", ".join(f"{trait.name}={str(trait.default).lower()}" for trait in fields(MotorTraits))
    parser.add_argument(
        "--motor",
        action="append",
        default=[],
        metavar="TRAIT=VALUE",
        help=f"set a property of every virtual motor; defaults: {traits}",
    )


def add_cable_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cable",
        type=number(20, 5000, "Nm/rad"),
        default=Scene.cable_nm_rad,
        metavar="NM/RAD",
        help="the true stiffness of a virtual cable, at its joint (default: %(default)g)",
    )


def add_scene_arguments(parser: argparse.ArgumentParser) -> None:
    who = parser.add_mutually_exclusive_group()
    who.add_argument("--wearer", type=Path, metavar="TRIAL", help="a trial to replay (default: synthetic walking)")
    who.add_argument(
        "--walk",
        metavar="S:M/S,...",
        help="the synthetic wearer's speed at some times, such as 0:0,2:1.25,20:1.75,24:0,30:0 (default: steady)",
    )
    add_cable_argument(parser)
    parser.add_argument(
        "--shaft", choices=("worn", "locked", "free"), default=Scene.shaft, help="what moves the joints"
    )
    parser.add_argument("--body", choices=BODIES, default=Scene.body, help="the exoskeleton's load (default: worn)")
    parser.add_argument(
        "--wearer-mass",
        type=number(*MASS_RANGE_KG, "kg"),
        default=Scene.mass_kg,
        metavar="KG",
        help="what the synthetic wearer really weighs",
    )
    add_mishap_argument(parser, "inject a fault (listed below), from the start or at @SECONDS; repeatable")
    add_motor_arguments(parser)


def add_mishap_argument(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument("--mishap", action="append", default=[], metavar="KIND:PART=SIZE@S", help=purpose)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    kinds = [f"  {kind.form:<24}{kind.meaning}" for kind in KINDS.values()]
    paragraphs = (textwrap.fill(text, break_on_hyphens=False) for text in _ABOUT_FAULTS)
    parser.epilog = "\n\n".join(["\n".join(["faults that --mishap can inject:", *kinds]), *paragraphs])


def motor_traits(args: argparse.Namespace) -> MotorTraits:
    try:
        return parse(MotorTraits, tomllib.loads("\n".join(args.motor)))
    except tomllib.TOMLDecodeError:
        raise InputError(
            "--motor: write each property of the simulated motor once, as TRAIT=VALUE, such as gain=0.75"
        ) from None
    except SettingError as error:
        raise InputError(f"--motor {error}") from None


def _walk(given: str) -> tuple[tuple[float, float], ...]:
    try:
        points = tuple((float(time), float(speed)) for time, speed in (pair.split(":") for pair in given.split(",")))
    except ValueError:
        raise InputError(f"--walk {given}: write SECONDS:SPEED pairs, such as 0:0,2:1.25,20:1.25") from None
    times_s = [time_s for time_s, _ in points]
    rising = all(before < after for before, after in itertools.pairwise(times_s))
    if not (rising and times_s[0] >= 0 and _SHORTEST_WALK_S <= times_s[-1] <= _LONGEST_WALK_S):
        raise InputError(
            f"--walk: each time must be later than the one before, and the last must be between {_SHORTEST_WALK_S:g} "
            f"and {_LONGEST_WALK_S:g} s"
        )
    if not all(0 <= speed_m_s <= _FASTEST_M_S for _, speed_m_s in points):
        raise InputError(f"--walk: give speeds from 0 to {_FASTEST_M_S:g} m/s")
    return points


def scene(args: argparse.Namespace) -> Scene:
    if args.wearer and args.wearer_mass:
        raise InputError(
            "--wearer-mass applies only to the computer-generated wearer; with a recorded trial, the mass comes from "
            "the data set's subjects.csv, so leave the option out"
        )
    return Scene(
        shaft=args.shaft,
        wearer=str(args.wearer or ""),
        walk=_walk(args.walk) if args.walk else (),
        walk_s=getattr(args, "seconds", None) or 0.0,
        cable_nm_rad=args.cable,
        link=args.link,
        motor=motor_traits(args),
        mass_kg=args.wearer_mass,
        body=args.body,
        mishaps=tuple(args.mishap),
    )
