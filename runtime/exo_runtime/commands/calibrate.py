"""Store the standing pose, and check each IMU's axes against gravity. Repeat it whenever the motors lose power."""

import argparse
from pathlib import Path

from exo_runtime.command import Outcome, progress
from exo_runtime.device.connections import add_connection_arguments, reconnect
from exo_runtime.device.files import parse_device
from exo_runtime.device.lookup import any_device_text
from exo_runtime.device.pose import default_pose_path, save_pose
from exo_runtime.diagnosis.observe import describe
from exo_runtime.diagnosis.standing import measure_standing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("device", metavar="DEVICE", help="a bundle, device file or preset")
    add_connection_arguments(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: where `exoloop run` looks for it")


def run(args: argparse.Namespace) -> Outcome:
    device = reconnect(parse_device(any_device_text(args.device), args.device), args.can, args.port)
    progress("stand upright and still")
    zeros_rad, findings = measure_standing(device)
    passed, path = all(finding.ok for finding in findings), None
    if not passed:
        ending = "the pose was not stored"
    elif device.zero == "motor":
        ending = 'this device has zero = "motor", so it needs no pose'
    else:
        path = args.out or default_pose_path(device)
        save_pose(path, device, zeros_rad)
        ending = f"stored the pose in {path}"
    data = {"passed": passed, "pose": path, "zeros_rad": zeros_rad, "findings": [each._asdict() for each in findings]}
    return Outcome(data, "\n".join([*describe(findings), ending]), passed)
