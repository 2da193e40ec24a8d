"""One exoloop at a time on a bus, by whatever name."""

import contextlib
import hashlib
import os
import re
import socket
import time
from collections.abc import Iterable, Iterator

from exo_runtime.errors import InputError
from exo_runtime.links.bus import Bus

_PATIENCE_S = 1.0  # the watchdog of a run that has just died may still be releasing its motors
_NETWORK = re.compile(
    r"(?:\w+://)?(?:(?P<before>\w+)@)?(?P<host>[^:@/]+):(?P<port>\d+)(?:[/:](?P<after>\w+))?(?:@\d+)?"
)
_SOCKETCAND = {"host": "127.0.0.1", "port": 29536}
# The options by which python-can's interfaces choose among adapters. All others only tune one.
_CHOOSING = ("serial", "serial_number", "unique_hardware_id", "device_id", "device", "index", "bus", "address", "port")


@contextlib.contextmanager
def claim(buses: Iterable[Bus]) -> Iterator[list[int]]:
    """Hold the buses. Yields descriptors: a claim lasts while any process has one, and leaves nothing behind."""
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(_bind(bus)).fileno() for bus in buses]


def identity(bus: Bus) -> str:
    """What a bus's name leads to."""
    if found := _NETWORK.fullmatch(bus.channel):
        return f"{_machine(found['host'])} {int(found['port'])} {found['before'] or found['after'] or 'can0'}"
    if bus.interface == "socketcand":
        given = {**_SOCKETCAND, **bus.options}
        return f"{_machine(str(given['host']))} {given['port']} {bus.channel}"
    with contextlib.suppress(OSError, ValueError):
        if bus.interface == "socketcan":
            return f"network interface {socket.if_nametoindex(bus.channel)}"
        if number := os.stat(bus.channel.partition("@")[0]).st_rdev:  # noqa: PTH116
            return f"device {number}"
    return f"{bus} {[bus.options.get(key) for key in _CHOOSING]}"


def _machine(host: str) -> str:
    try:
        address = socket.gethostbyname(host)
    except (OSError, UnicodeError):
        return host.lower()
    with contextlib.suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind((address, 0))  # which only an address of our own allows
        return "this computer"
    return address


def _bind(bus: Bus) -> socket.socket:
    name = "\0exoloop/bus/" + hashlib.sha256(identity(bus).encode()).hexdigest()[:32]
    held = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    deadline_s = time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline_s:
        with contextlib.suppress(OSError):
            held.bind(name)
            return held
        time.sleep(0.02)
    held.close()
    raise InputError(
        f"CAN bus {bus} is in use by another exoloop process, or is listed twice in the device file; stop the other "
        "process, or remove the second entry"
    )
