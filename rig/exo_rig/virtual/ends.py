"""Where a virtual sensor's bytes go. In real time these are real ports; the virtual clock has its own, in memory."""

import selectors
import socket
import tempfile
from pathlib import Path
from typing import Protocol

from exo_rig.virtual.i2c_bus import I2cTerminal, VirtualI2c
from exo_rig.virtual.terminal import UsbTerminal
from exo_runtime.contracts.wiring import Frame


class SerialEnd(Protocol):
    """The far end of a serial port."""

    path: str

    def write(self, data: bytes) -> None: ...

    def read(self) -> bytes: ...

    def unplug(self) -> None: ...

    def plug(self) -> None: ...


class DatagramEnd(Protocol):
    port: str

    def send(self, data: bytes) -> None: ...


class Pin(Protocol):
    """The far end of a GPIO input."""

    port: str

    def pulse(self, now_s: float) -> None: ...


class Publisher(Protocol):
    """All that a part needs of its CAN bus."""

    def publish(self, frames: list[Frame]) -> None: ...


class Ends(Protocol):
    """The ways out of a device's sensors, which go by their names. Each takes the one that its make uses."""

    def line(self, sensor: str) -> SerialEnd: ...

    def datagrams(self, sensor: str) -> DatagramEnd: ...

    def pin(self, number: int) -> Pin: ...

    def i2c(self, port: str) -> VirtualI2c:
        """Chips that name one port share a bus."""


class _Udp:
    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            self._address = probe.getsockname()
        self.port = str(self._address[1])

    def send(self, data: bytes) -> None:
        self._socket.sendto(data, self._address)


class _PinFile:
    """A folder plays the GPIO chip."""

    def __init__(self, number: int) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="exoloop-pins-")
        self.port, self._number = self._folder.name, number

    def pulse(self, now_s: float) -> None:
        with Path(self.port, str(self._number)).open("a") as file:
            file.write(f"{now_s:.6f} 1\n")


class Ports:
    """Pseudo-terminals, UDP ports on loopback, and files for pins. Whoever polls `selector` serves the I2C buses."""

    def __init__(self, selector: selectors.BaseSelector) -> None:
        self._selector = selector
        self._i2c: dict[str, I2cTerminal] = {}

    def line(self, sensor: str) -> SerialEnd:
        return UsbTerminal(sensor)

    def datagrams(self, sensor: str) -> DatagramEnd:
        return _Udp()

    def pin(self, number: int) -> Pin:
        return _PinFile(number)

    def i2c(self, port: str) -> VirtualI2c:
        if port not in self._i2c:
            bus = self._i2c[port] = I2cTerminal()
            self._selector.register(bus.terminal.ours, selectors.EVENT_READ, bus.serve)
        return self._i2c[port]
