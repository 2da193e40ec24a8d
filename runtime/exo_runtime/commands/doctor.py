"""Find the motors and IMUs on a bus and say what is wrong. It listens first and never enables a motor."""

import argparse
from typing import Any

from exo_runtime.command import Outcome, number, progress
from exo_runtime.device.bundle import any_device_text
from exo_runtime.device.connections import add_connection_arguments, reconnect
from exo_runtime.device.files import load_device, parse_device
from exo_runtime.diagnosis.doctor import compare, diagnose_link, list_nodes, unsteady_ports
from exo_runtime.diagnosis.motion import check_motion
from exo_runtime.diagnosis.observe import Finding, describe, host_or_real, observe, skipped, summarise
from exo_runtime.diagnosis.survey import survey
from exo_runtime.errors import CheckError, InputError
from exo_runtime.links.socketcan import link_details
from exo_runtime.loop.host import Host


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("device", nargs="?", metavar="DEVICE", help="a bundle, device file or preset to compare with")
    add_connection_arguments(parser)
    parser.add_argument("--listen", type=number(0.05, 60, "s"), default=0.5, metavar="S", help="time to listen")
    parser.add_argument(
        "--move", type=number(1, 120, "s"), metavar="S", help="then check scales and signs while you move each joint"
    )


def run(args: argparse.Namespace, host: Host | None = None) -> Outcome:
    with host_or_real(host) as host:
        return _examine(args, host)


def _examine(args: argparse.Namespace, host: Host) -> Outcome:
    if args.move and not args.device:
        raise InputError(
            "--move checks each motor's reported speed, so it must know the motor's model; give a device file or "
            "bundle as the DEVICE argument"
        )
    # With no device, the desk preset supplies a bus and nothing is compared with it.
    device = parse_device(any_device_text(args.device), args.device) if args.device else load_device("spring")
    device = reconnect(device, args.can, args.port)
    findings = list(unsteady_ports(device))
    buses: dict[str, Any] = {}
    with host.claim(device.buses.values()):
        for name, bus in device.buses.items():
            wanted = [joint.motor for joint in device.joints.values() if joint.motor.bus == name]
            found, details = survey(host, name, bus, wanted if args.device else [], args.listen), link_details(bus)
            findings += diagnose_link(bus, found, details)
            if not any(finding.code == "link_down" for finding in findings):
                findings += [each for each in list_nodes(bus, found) if wanted or each.code != "no_motor"]
                findings += compare(device, name, found) if args.device else ()
            motors = [{"id": i, "protocol": seen.protocol, **seen.facts} for i, seen in sorted(found.motors.items())]
            nodes = {"imu_addresses": sorted(found.sensors), "other_ids": sorted(found.other_ids)}
            buses[name] = {"motors": motors, **nodes, "link": details}
    if args.device and all(finding.ok for finding in findings):
        try:
            if args.move:
                progress(f"move every joint to and fro for {args.move:g} s")
                findings += check_motion(device, args.move, host)
            else:
                observe(device, 0.3, passive=True, host=host)
            findings.append(Finding(True, "inputs", "every motor and sensor of the device is sending data"))
        except CheckError as error:
            findings.append(Finding(False, "input", str(error)))
    elif args.device:
        what = "the sensors, scales and signs" if args.move else "the sensors"
        findings.append(skipped("inputs_skipped", f"{what} were not checked; fix what failed, and repeat"))
    passed = all(finding.ok for finding in findings)
    data = {"passed": passed, **summarise(findings), "buses": buses}
    return Outcome(data, "\n".join(describe(findings)), passed)
