"""Standing calibration: store the zero pose, and find how each IMU and motor is mounted. The motors stay off.

It asks the wearer to stand, to lift one foot, and to take a few steps. If they only stand, it stores the pose alone.
Repeat the standing whenever the motors lose power, and the steps whenever an IMU has been moved.
"""

import argparse
from dataclasses import asdict
from pathlib import Path

from exo_runtime.command import Outcome, progress
from exo_runtime.device.bundle import any_device_text
from exo_runtime.device.connections import add_connection_arguments, reconnect
from exo_runtime.device.device import Device
from exo_runtime.device.files import parse_device
from exo_runtime.device.pose import default_pose_path, load_rotations, save_pose
from exo_runtime.diagnosis.observe import describe, summarise
from exo_runtime.diagnosis.prompts import prompting
from exo_runtime.diagnosis.wearing import measure_wearing
from exo_runtime.errors import InputError
from exo_runtime.sensors.imu import Rotations


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("device", metavar="DEVICE", help="a bundle, device file or preset")
    add_connection_arguments(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help="the pose file (default: the one that `run` reads)")
    parser.add_argument(
        "--standing", action="store_true", help="do not wait for steps; keep the IMUs' stored rotations"
    )


def run(args: argparse.Namespace) -> Outcome:
    device = reconnect(parse_device(any_device_text(args.device), args.device), args.can, args.port)
    target = args.out or default_pose_path(device)
    with prompting(device, progress) as ask:
        wearing = measure_wearing(device, _stored_rotations(target, device), not args.standing, ask)
    passed, path = all(finding.ok for finding in wearing.findings), None
    if not passed:
        ending = "the pose was not stored"
    elif device.zero == "motor" and not (wearing.rotations or target.exists()):
        ending = 'this device has zero = "motor", so it needs no standing pose'
    else:
        path = target
        save_pose(path, device, wearing.zeros_rad, wearing.rotations)
        ending = f"stored the pose in {path}"
    data = {"passed": passed, "pose": path, "zeros_rad": wearing.zeros_rad}
    data |= {**summarise(wearing.findings), "changes": wearing.changes}
    data |= {"imus": {name: each.to_json() for name, each in wearing.mounting.imus.items()}}
    data |= {"joints": {name: asdict(each) for name, each in wearing.mounting.joints.items()}}
    lines = describe(wearing.findings)
    if wearing.changes:
        lines += [
            "change this in the device file, export it, and calibrate again:",
            *(f"  {c}" for c in wearing.changes),
        ]
    return Outcome(data, "\n".join([*lines, ending]), passed)


def _stored_rotations(path: Path, device: Device) -> Rotations:
    try:
        return load_rotations(path, device)
    except InputError:  # they are of no use, and the file is about to be replaced
        return {}
