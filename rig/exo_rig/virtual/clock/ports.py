"""Serial lines, UDP ports, I2C buses and pins in memory: the sensors' ends, and the drivers that the loop is handed."""

import contextlib
import errno
import random
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping

from exo_rig.virtual.clock.bus import FrameByFrame, MemoryBus, MemoryLink
from exo_rig.virtual.clock.clock import Task, VirtualClock
from exo_rig.virtual.clock.stream import failure
from exo_rig.virtual.i2c_bus import VirtualI2c
from exo_runtime.beside.i2c_process import take_turns
from exo_runtime.contracts.wiring import OwnLink, UdpRoute
from exo_runtime.links.bus import Bus
from exo_runtime.links.can import BaseLink, LinkError
from exo_runtime.sensors.i2c import BusReader, Report
from exo_runtime.sensors.i2c_bus import TransferBus
from exo_runtime.sensors.sync import Pulses

_TTY_BYTES, _MOST_DATAGRAMS = 4096, 200  # that wait for their reader


class MemoryLine:
    """A sensor's end of a serial port."""

    path = ""

    def __init__(self) -> None:
        self._plugged = True
        self._tty = _MemoryTty(lambda: None)
        self._tty.close()

    def open(self, on_bytes: Callable[[], None]) -> "_MemoryTty":
        """The computer's end. What was sent before is lost."""
        if not self._plugged:
            raise failure(errno.ENOENT)
        self._tty = _MemoryTty(on_bytes)
        return self._tty

    def write(self, data: bytes) -> None:
        tty = self._tty
        if tty.is_open and len(tty.received) < _TTY_BYTES:
            tty.received += data
            tty.on_bytes()

    def read(self) -> bytes:
        data, self._tty.sent = self._tty.sent, b""
        return data

    def unplug(self) -> None:
        self._plugged = False
        self._tty.close()

    def plug(self) -> None:
        self._plugged = True


class _MemoryTty:
    def __init__(self, on_bytes: Callable[[], None]) -> None:
        self.received, self.sent, self.is_open, self.on_bytes = b"", b"", True, on_bytes

    def read(self) -> bytes:
        if not self.is_open:
            raise failure(errno.EIO)
        data, self.received = self.received, b""
        return data

    def write(self, data: bytes) -> None:
        self.sent += data

    def close(self) -> None:
        self.is_open = False


class _MemoryUdp:
    """Both ends."""

    port = ""

    def __init__(self) -> None:
        self.waiting: list[bytes] = []

    def send(self, data: bytes) -> None:
        if len(self.waiting) < _MOST_DATAGRAMS:
            self.waiting.append(data)

    def read(self) -> list[bytes]:
        waiting, self.waiting = self.waiting, []
        return waiting

    def close(self) -> None:
        self.waiting = []


class _MemoryPin:
    port = ""

    def __init__(self) -> None:
        self._edges_s: deque[float] = deque(maxlen=16)  # as many as the kernel keeps

    def pulse(self, now_s: float) -> None:
        self._edges_s.append(now_s)

    def edges_s(self) -> list[float]:
        return [self._edges_s.popleft() for _ in range(len(self._edges_s))]


class _Smbus(TransferBus):
    def __init__(self, bus: VirtualI2c) -> None:
        self._bus = bus

    def _transfer(self, address: int, data: list[int], count: int) -> list[int]:
        if (answer := self._bus.transfer(address, bytes(data), count)) is None:
            raise OSError(f"nothing answers at {address:#x}")
        return list(answer)


class MemoryEnds:
    """What the virtual sensors are plugged into. A port with no sensor is there too, and silent."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._lines: dict[str, MemoryLine] = defaultdict(MemoryLine)
        self._udp: dict[str, _MemoryUdp] = defaultdict(_MemoryUdp)
        self._pins: dict[int, _MemoryPin] = defaultdict(_MemoryPin)
        self._i2c: dict[str, VirtualI2c] = defaultdict(lambda: VirtualI2c(clock))

    def line(self, sensor: str) -> MemoryLine:
        return self._lines[sensor]

    def datagrams(self, sensor: str) -> _MemoryUdp:
        return self._udp[sensor]

    def pin(self, number: int) -> _MemoryPin:
        return self._pins[number]

    def i2c(self, port: str) -> VirtualI2c:
        return self._i2c[port]


class MemoryDrivers:
    """Those of one process."""

    def __init__(
        self, buses: Mapping[str, MemoryBus], ends: MemoryEnds, clock: VirtualClock, seed: int, bytewise: bool
    ) -> None:
        """Unless they are `bytewise`, CAN links hand over frames, which the generated codecs cannot take."""
        self._buses, self._ends, self._clock, self._seed, self._bytewise = buses, ends, clock, seed, bytewise
        self._opened: dict[str, MemoryLink] = {}
        self._ended = False

    def end(self) -> None:
        """The process is dead, and no frame of its own reaches a bus again."""
        self._ended = True
        for link in self._opened.values():
            link.close()

    def can(self, name: str, bus: Bus) -> BaseLink:
        if self._ended or name not in self._buses:
            raise LinkError("no such bus")
        link = self._opened[name] = self._buses[name].open()
        return link if self._bytewise else FrameByFrame(link)

    def udp(self, route: UdpRoute) -> _MemoryUdp:
        return self._ends.datagrams(route.sensor)

    def serial(self, sensor: str, port: str, baud: int, drain: Callable[[float], None]) -> _MemoryTty:
        clock = self._clock
        # As on a device, the loop reads a serial port between ticks too.
        return self._ends.line(sensor).open(lambda: None if clock.held else drain(clock.now_s()))

    def own(self, link: OwnLink) -> contextlib.AbstractContextManager[None]:
        """A lab's own link is left closed, since it would reach for real hardware."""
        if isinstance(link, BusReader):
            return self._reading(link)
        if not isinstance(link, Pulses):
            return contextlib.nullcontext()
        clock, pin, link.rng = self._clock, self._ends.pin(link.sync.pin), random.Random(self._seed)
        if link.sync.direction == "out":
            return link.attached(clock.now_s, drive=lambda high: None)
        return link.attached(clock.now_s, edges=lambda: [edge_s - clock.start_s for edge_s in pin.edges_s()])

    @contextlib.contextmanager
    def _reading(self, reader: BusReader) -> Iterator[None]:
        """In place of the bus's own process."""
        clock, bus, is_open = self._clock, self._ends.i2c(reader.port), True
        reports: list[tuple[int, Report]] = []

        def read() -> Task:
            sensors = list(reader.sensors.values())
            for wait_s in take_turns(sensors, _Smbus(bus), clock.time_s, lambda *told: reports.append(told)):
                if (held_s := bus.free_s - clock.time_s()) > 0:
                    yield held_s
                for index, report in reports:
                    reader.take(index, report._replace(read_s=max(report.read_s - clock.start_s, 0.0)))
                reports.clear()
                yield wait_s
                if not is_open:
                    return

        clock.start(read())
        try:
            yield
        finally:
            is_open = False
