"""Turns a survey of a bus into what is wrong and what to try."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from exo_runtime.device.device import Device
from exo_runtime.diagnosis.observe import Finding, skipped
from exo_runtime.diagnosis.survey import Survey
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.links.bus import Bus
from exo_runtime.links.socketcan import bring_up, long_queue
from exo_runtime.links.tty import lasting_name
from exo_runtime.motors.probe import MotorSeen
from exo_runtime.motors.protocols import no_timeout
from exo_runtime.motors.settings import Motor

_WIRING = "check the motors' power, CAN high and low, and 120 ohm at each end (60 ohm across the unpowered bus)"


def diagnose_link(bus: Bus, found: Survey, details: Mapping[str, Any]) -> Iterator[Finding]:
    """`details` are the kernel's, for SocketCAN."""
    failure = found.open_error or found.link_error
    refused = any(words in failure.lower() for words in ("buffer", "queue", "timeout"))
    if found.open_error or details.get("up") is False or (failure and not refused):
        fix = f"run `{bring_up(bus)}`" if bus.interface == "socketcan" else "check the channel and the adapter"
        yield Finding(False, "link_down", f"the link {bus} is down ({failure or 'by ip link'}); {fix}")
        return
    if details.get("bitrate", bus.bitrate) != bus.bitrate:
        yield Finding(False, "wrong_bitrate", f"{bus} runs at {details['bitrate']} bit/s; set it to {bus.bitrate}")
    if refused or "acknowledges" in found.bus_error or "refused" in found.bus_error:
        yield Finding(
            False,
            "no_ack",
            f"nothing on {bus} acknowledges the CAN messages that this computer sends; {_WIRING}, and the bit rate",
        )
    elif seen := _bus_errors(found, details):
        advice = "a node may have another bit rate, or the CAN board's oscillator setting is wrong"
        yield Finding(False, "bus_errors", f"{bus} has errors ({seen}); {advice}; {_WIRING}")
    elif found.glitches:
        cause = "as when a frame is resent or the computer reads too late; if there are many, check the wiring"
        yield Finding(True, "glitches", f"{bus} had {found.glitches} error frames and works, {cause}")
    if complaint := long_queue(bus):
        yield Finding(False, "long_queue", complaint)


def _bus_errors(found: Survey, details: Mapping[str, Any]) -> str:
    if details.get("state", "ERROR-ACTIVE") != "ERROR-ACTIVE":
        return found.bus_error or f"{details['state']}, error counters {details.get('error_counters')}"
    only_errors = found.glitches and not (found.motors or found.sensors or found.other_ids)
    return found.bus_error or (f"{found.glitches} error frames, and no others" if only_errors else "")


def unsteady_ports(device: Device) -> Iterator[Finding]:
    ports = [bus.channel.partition("@")[0] for bus in device.buses.values() if bus.interface == "slcan"]
    for port in [*ports, *(route.port for route in Hardware(device).wiring.serial)]:
        if re.fullmatch(r"/dev/tty(ACM|USB)\d+", port):
            better = lasting if (lasting := lasting_name(port)) != port else "its name under /dev/serial/by-id"
            yield Finding(True, "port_name", f"{port} depends on the order of plugging in; use {better}")


def list_nodes(bus: Bus, found: Survey) -> Iterator[Finding]:
    for motor_id, seen in sorted(found.motors.items()):
        what = f"motor with ID {motor_id} on {bus}, protocol {seen.protocol}"
        if seen.error:
            yield Finding(False, "driver_error", f"{what}, reports {seen.error}")
        else:
            yield Finding(True, "motor", f"{what}, answering on {seen.reply_id:#x}{_facts(seen)}")
    for address, make in sorted(found.sensors.items()):
        yield Finding(True, "imu", f"{make} with address {address:#x} on {bus}")
    if not found.motors and not found.open_error:
        advice = "; ".join(filter(None, (probe.IF_SILENT for probe in found.probes.values())))
        yield Finding(False, "no_motor", f"no motor answers on {bus}; {_WIRING}; {advice}")


def _facts(seen: MotorSeen) -> str:
    return "".join(f", {key} {value:.4g}" for key, value in seen.facts.items())


def compare(device: Device, bus_name: str, found: Survey) -> Iterator[Finding]:
    """What the device file expects on a bus, against what is there."""
    motors = {name: joint.motor for name, joint in device.joints.items() if joint.motor.bus == bus_name}
    strangers = sorted(set(found.motors) - {motor.id for motor in motors.values()})
    for name, motor in motors.items():
        if found.motors and (problem := _motor_problem(name, motor, found, strangers)):
            yield problem
        elif seen := found.motors.get(motor.id):
            yield from (Finding(True, "remark", f"{name} {words}") for words in motor.make.PROBE().remarks(motor, seen))
            if not motor.make(motor, 0.0).sets_timeout:
                yield skipped("timeout", no_timeout(name))
    for name, sensor in device.sensors.items():
        if (use := sensor.can_use()) and use.bus == bus_name and use.address not in found.sensors:
            yield Finding(False, "sensor_missing", f"{name} sends nothing from address {use.address:#x}; {use.advice}")


def _motor_problem(name: str, motor: Motor, found: Survey, strangers: list[int]) -> Finding | None:
    seen = found.motors.get(motor.id)
    if seen is None and strangers:
        others = ", ".join(f"ID {each} ({found.motors[each].protocol})" for each in strangers)
        return Finding(False, "wrong_id", f"{name} has the wrong ID: {motor.id} does not answer, but {others} does")
    if seen is None:
        return Finding(False, "motor_missing", f"{name} (ID {motor.id}) does not answer; check its power and cable")
    if motor.protocol not in seen.protocols:
        modes = f"speaks {seen.protocol}, not {motor.protocol}"
        return Finding(
            False,
            "wrong_mode",
            f"{name} is in the wrong mode: it {modes}; change `protocol` in the device file, or change the drive's "
            "mode with the maker's tool",
        )
    problems = motor.make.PROBE().problems(motor, seen)
    return next((Finding(False, code, f"{name} {words}") for code, words in problems), None)
