"""Opens this computer's ports. The loop is handed these drivers, so that a simulation can hand it others."""

import asyncio
import contextlib
import errno
import os
import socket
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Protocol

import serial

from exo_runtime.contracts.wiring import OwnLink, UdpRoute
from exo_runtime.links.bus import Bus
from exo_runtime.links.can import BaseLink, open_can
from exo_runtime.links.datagrams import Datagrams
from exo_runtime.links.tty import IN_USE

_MOST_DATAGRAMS, _DATAGRAM_BYTES, _CHUNK_BYTES = 200, 4096, 4096


class UdpLink(Protocol):
    """No call blocks. One that fails raises OSError."""

    def read(self) -> list[bytes]: ...

    def close(self) -> None: ...


class SerialLink(Protocol):
    """No call blocks. One that fails raises OSError."""

    def read(self) -> bytes: ...

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


class Drivers(Protocol):
    """Buses and sensors go by their names in the device file."""

    def can(self, name: str, bus: Bus) -> BaseLink: ...

    def udp(self, route: UdpRoute) -> UdpLink: ...

    def serial(self, sensor: str, port: str, baud: int, drain: Callable[[float], None]) -> SerialLink:
        """`drain` may be called between ticks, with the time, when bytes have come."""

    def own(self, link: OwnLink) -> AbstractContextManager[None]: ...


class SystemDrivers:
    def __init__(self, loop: asyncio.AbstractEventLoop, clock: Callable[[], float]) -> None:
        self._loop, self._clock = loop, clock

    def can(self, name: str, bus: Bus) -> BaseLink:
        return open_can(bus)

    def udp(self, route: UdpRoute) -> UdpLink:
        with contextlib.ExitStack() as on_error:
            link = on_error.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            link.bind((route.host, route.port))
            on_error.pop_all()
        return Datagrams(link, _DATAGRAM_BYTES, _MOST_DATAGRAMS)

    def serial(self, sensor: str, port: str, baud: int, drain: Callable[[float], None]) -> SerialLink:
        return _Tty(port, baud, self._loop, lambda: drain(self._clock()))

    def own(self, link: OwnLink) -> AbstractContextManager[None]:
        return link.opened(self._clock)


class _Tty:
    """It is also read between ticks, so that its samples carry their true time of arrival."""

    def __init__(self, port: str, baud: int, loop: asyncio.AbstractEventLoop, on_bytes: Callable[[], None]) -> None:
        try:
            self._serial = serial.Serial(port, baud, timeout=0, exclusive=True)
        except serial.SerialException as error:
            raise (OSError(IN_USE) if error.errno == errno.EWOULDBLOCK else error) from None
        self._loop = loop
        loop.add_reader(self._serial.fileno(), on_bytes)

    def read(self) -> bytes:
        return self._serial.read(_CHUNK_BYTES)

    def write(self, data: bytes) -> None:
        os.write(self._serial.fileno(), data)  # pyserial's write waits, and fails if the loop is held up meanwhile

    def close(self) -> None:
        self._loop.remove_reader(self._serial.fileno())
        self._serial.close()
