"""Measure the ankle's torque tracking through the virtual cable, on a virtual clock."""

import argparse
import tempfile
from pathlib import Path

from exo_export import export_bundle
from exo_rig.benchmarks.gait_tracking import LEARNING_STRIDES, endurance, learning
from exo_rig.commands.scene_options import add_cable_argument, add_motor_arguments, motor_traits
from exo_rig.virtual import Scene
from exo_runtime.command import Outcome, integer, progress
from exo_runtime.contracts.bundle_layout import DEVICE_FILE
from exo_runtime.controllers.ankle import Ankle
from exo_runtime.device.bundle import any_device_text
from exo_runtime.device.files import parse_device
from exo_runtime.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("device", nargs="?", default="ankle", metavar="DEVICE", help="a file, preset or bundle")
    parser.add_argument(
        "--strides", type=integer(100, 4000), default=2000, help="strides, at a varying speed (default: 2000)"
    )
    parser.add_argument("--seed", type=integer(0, 10**6), default=0, help="chooses the synthetic wearer")
    add_cable_argument(parser)
    add_motor_arguments(parser)


def run(args: argparse.Namespace) -> Outcome:
    text = any_device_text(args.device)
    device = parse_device(text, args.device)
    if not isinstance(device.controller, Ankle):
        raise InputError(f'{args.device} has no iterative learning control; its controller needs type = "ankle"')
    scene = Scene(motor=motor_traits(args), cable_nm_rad=args.cable, seed=args.seed)
    with tempfile.TemporaryDirectory() as scratch:
        own = Path(args.device, DEVICE_FILE)
        source = own if own.is_file() else args.device
        bundle = export_bundle(source, [], Path(scratch, "bundle")).bundle
        early = learning(bundle, scene)
        progress(f"walking {args.strides} strides at 0.75 to 1.75 m/s")
        late = endurance(bundle, scene, args.strides)
    passed = early["passed"] and late["passed"]
    lines = [
        "RMS error over a stride, as a fraction of its peak",
        f"stride {LEARNING_STRIDES}: {early['unlearnt']:.1%} without learning and {early['learnt']:.1%} with it, "
        f"{early['cut']:.1f} times less ({early['learnt_while_pulling']:.1%} while the cable pulls)",
        f"{args.strides} strides: {late['first_quarter']:.1%} in the first quarter, {late['last_quarter']:.1%} in the "
        f"last, and {late['worst']:.1%} in the worst stride",
        "passed" if passed else "FAILED",
    ]
    return Outcome({"passed": passed, "learning": early, "endurance": late}, "\n".join(lines), passed)
