"""Points a device at other buses and ports than its file names, without touching anything else in it."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from exo_runtime.device.device import Device
from exo_runtime.errors import InputError, suggest


def add_connection_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--can",
        action="append",
        default=[],
        metavar="[BUS=]INTERFACE:CHANNEL",
        help="another python-can interface, such as socketcan:can1, slcan:/dev/ttyACM0 or socketcand:HOST:PORT/can0",
    )
    parser.add_argument(
        "--port", action="append", default=[], metavar="SENSOR=PORT", help="another serial or UDP port for a sensor"
    )


def reconnect(device: Device, can: Sequence[str], ports: Sequence[str]) -> Device:
    """`can` and `ports` are spelt as the options --can and --port."""
    buses, sensors = dict(device.buses), dict(device.sensors)
    for given in can:
        head, _, channel = given.partition(":")
        name, _, interface = head.rpartition("=")
        if not (interface and channel):
            raise InputError(f"--can {given}: write INTERFACE:CHANNEL, such as socketcan:can0")
        if not name and len(buses) == 1:
            (name,) = buses
        if name not in buses:
            raise InputError(f"--can {given}: start with the bus's name and =; {suggest(name, buses)}")
        options = buses[name].options if interface == buses[name].interface else {}
        buses[name] = replace(buses[name], interface=interface, channel=channel, options=options)
    with_port: dict[str, Any] = {name: sensor for name, sensor in sensors.items() if hasattr(sensor, "port")}
    for given in ports:
        name, _, port = given.partition("=")
        if name not in with_port or not port:
            hint = suggest(name, with_port) if with_port else "this device has no sensor with a port"
            raise InputError(f"--port {given}: write SENSOR=PORT; {hint}")
        numbered = isinstance(with_port[name].port, int)
        if numbered and not (port.isdecimal() and 0 < int(port) < 65536):
            raise InputError(f"--port {given}: give a UDP port from 1 to 65535")
        sensors[name] = replace(with_port[name], port=int(port) if numbered else port)
    return replace(device, buses=buses, sensors=sensors)
