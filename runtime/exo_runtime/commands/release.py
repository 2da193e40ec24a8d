"""Switch off each motor's torque, and check that it answers. The systemd service does this after every stop."""

import argparse

from exo_runtime.command import Outcome
from exo_runtime.device.bundle import any_device_text
from exo_runtime.device.connections import add_connection_arguments, reconnect
from exo_runtime.device.files import parse_device
from exo_runtime.links.lock import claim
from exo_runtime.safety.release import cut_the_power, release_motors


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("device", metavar="BUNDLE", help="a bundle, device file or preset")
    add_connection_arguments(parser)
    parser.add_argument("--check", action="store_true", help="send nothing; only fail if a run is using a bus")


def run(args: argparse.Namespace) -> Outcome:
    device = reconnect(parse_device(any_device_text(args.device), args.device), args.can, args.port)
    motors = {name: joint.motor for name, joint in device.joints.items()}
    buses = {motor.bus: device.buses[motor.bus] for motor in motors.values()}
    with claim(buses.values()):  # between the frames of a running loop, these would only make the torque stutter
        if args.check:
            return Outcome({"passed": True, "sent": [], "unreleased": [], "failed_buses": []}, "its buses are free")
        failed = release_motors(buses, motors)
    answered = [name for name in motors if name not in failed]
    lines = [f"{', '.join(answered)} answered the release"] if answered else []
    if failed:
        lines.append(cut_the_power(failed))
    failed_buses = sorted({str(buses[motors[name].bus]) for name in failed})
    data = {"passed": not failed, "sent": answered, "unreleased": failed, "failed_buses": failed_buses}
    return Outcome(data, "\n".join(lines), not failed)
