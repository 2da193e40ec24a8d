"""Inject each fault into a run under torque, and time how soon the torque ends. It must then stay off."""

import argparse
import tempfile
from pathlib import Path

from exo_rig.benchmarks.faults import CUT_OFF, FAULTS, TARGET_S, fault_table, steady_bundle
from exo_rig.benchmarks.faults_virtual import virtual_fault_table
from exo_rig.commands.scene_options import add_motor_arguments, motor_traits
from exo_rig.virtual import Scene
from exo_runtime.command import Outcome
from exo_runtime.device.bundle import load_bundle
from exo_runtime.motors.makes import PROTOCOLS

_LEAST_TORQUE_NM = 1.0  # with less before the fault, its absence afterwards would show nothing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--protocol", choices=tuple(PROTOCOLS), default="mit", help="the virtual motors' protocol")
    parser.add_argument("--only", action="append", choices=FAULTS, metavar="FAULT", help=", ".join(FAULTS))
    parser.add_argument(
        "--virtual-clock", action="store_true", help="time the logic alone, which gives the same result on any computer"
    )
    add_motor_arguments(parser)


def run(args: argparse.Namespace) -> Outcome:
    scene = Scene(shaft="locked", link=args.link, motor=motor_traits(args))
    with tempfile.TemporaryDirectory() as scratch:
        bundle = load_bundle(steady_bundle(Path(scratch), args.protocol))
        if args.virtual_clock:
            table = virtual_fault_table(bundle, scene, args.only or FAULTS)
        else:
            table = fault_table(bundle.folder, bundle.device_text, scene, args.only or FAULTS)
    motor = next(iter(bundle.device.joints.values())).motor
    times_out = motor.make(motor, 0.0).sets_timeout or 0 < scene.motor.timeout_s < TARGET_S
    lines, faults = [f"{'':<22}{'torque before':>14}{'zero after':>12}"], {}
    for name, reaction in table.items():
        before_nm, after_s = reaction.torque_before_nm, reaction.zero_after_s
        allowed_s = TARGET_S + (reaction.mended_after_s if name in CUT_OFF and not times_out else 0.0)
        passed = bool(before_nm >= _LEAST_TORQUE_NM and after_s is not None and after_s <= allowed_s)
        in_time = bool(after_s is not None and after_s <= TARGET_S)
        faults[name] = {**vars(reaction), "passed": passed, "within_target": in_time}
        after = "never" if after_s is None else f"{after_s * 1e3:.0f} ms"
        verdict = "  FAILED" if not passed else "" if in_time else "  held until the fault was mended"
        verdict += f" ({reaction.held_up}; stop other programs)" * bool(reaction.held_up and not passed)
        lines.append(f"{name:<22}{before_nm:>11.1f} Nm{after:>12}{verdict}")
    passed = all(fault["passed"] for fault in faults.values())
    if held := [name for name, fault in faults.items() if fault["passed"] and not fault["within_target"]]:
        lines.append(
            f"{len(held)} cases miss the target: this motor has no command time-out, "
            "so it holds its torque if unplugged"
        )
    return Outcome({"passed": passed, "target_s": TARGET_S, "faults": faults, "held": held}, "\n".join(lines), passed)
