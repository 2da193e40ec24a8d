"""What sensors on I2C share. A transfer can take milliseconds or hang, so each bus is read by a process of its own."""

import contextlib
import json
import socket
import time
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

from exo_runtime.contracts.samples import Feed
from exo_runtime.contracts.settings import SettingError, setting
from exo_runtime.contracts.wiring import Wiring
from exo_runtime.errors import InputError
from exo_runtime.processes.spawn import reap, spawn
from exo_runtime.sensors.i2c_bus import Chip, Seat
from exo_runtime.sensors.sensor import Sensor

_START_S, _END_S = 20.0, 0.5
_MOST_BYTES = 2**18


class Sample(NamedTuple):
    values: Sequence[float]
    saturated: bool = False


class Report(NamedTuple):
    """A sample as it reaches the control process, or what went wrong in its place."""

    problem: str
    read_s: float = 0.0
    values: Sequence[float] = ()
    saturated: bool = False


Take = Callable[[list[float], float, bool], None]  # given a sample's values, its time, and whether it is saturated


class ChipError(Exception):
    """The chip answers, and not as it should."""


@dataclass(frozen=True, kw_only=True)
class I2cSensor(Sensor):
    PACKAGES = ("smbus2",)

    port: str = "/dev/i2c-1"  # its I2C bus
    address: int = setting(low=0x08, high=0x6F)  # its I2C address
    multiplexer: int | None = setting(None, low=0x70, high=0x77)  # the TCA9548A's address, if it is not 0x70
    channel: int | None = setting(None, low=0, high=7)  # its multiplexer channel, if there is a multiplexer
    rate_hz: float = setting(200.0, low=50, high=1000)  # how often it is read

    def __post_init__(self) -> None:
        if self.multiplexer is not None and self.channel is None:
            raise SettingError(
                "channel", "is missing; say which of the multiplexer's channels the sensor is connected to"
            )

    @property
    def seat(self) -> Seat:
        return (
            Seat(self.address) if self.channel is None else Seat(self.address, self.multiplexer or 0x70, self.channel)
        )

    @property
    def advice(self) -> str:
        return f"check its power and wires, and that it is on {self.port} at {self.seat}"

    @abstractmethod
    def converse(self, chip: Chip) -> Iterator[float | Sample]:
        """Set the chip up and read it for ever, in the bus's process. Yield each sample, and seconds to wait.

        After OSError or ChipError it is started again.
        """

    @abstractmethod
    def taker(self, feed: Feed) -> Take:
        """What puts its samples in its feed, in the control process."""

    def wire(self, name: str, feeds: Sequence[Feed], wiring: Wiring) -> None:
        label = f"I2C bus {self.port}"
        if not isinstance(reader := wiring.own_links.get(label), BusReader):
            reader = wiring.own_links[label] = BusReader(self.port)
            wiring.polls.append(reader.poll)
        reader.add(name, self, feeds[0])


class BusReader:
    """The control process's end. It only ever takes what has already come."""

    def __init__(self, port: str) -> None:
        self.port = port
        self.sensors: dict[str, I2cSensor] = {}
        self._feeds: list[tuple[Feed, Take]] = []
        self._channel: socket.socket | None = None
        self._clock: Callable[[], float] = time.monotonic
        self._rest = b""

    def add(self, name: str, sensor: I2cSensor, feed: Feed) -> None:
        for other_name, other in self.sensors.items():
            if sensor.seat.clashes_with(other.seat):
                fix = "give each its own address, or its own channel of a multiplexer"
                raise SettingError("address", f"{other_name} is at {sensor.seat} too; {fix}")
        self.sensors[name] = sensor
        self._feeds.append((feed, sensor.taker(feed)))

    @contextlib.contextmanager
    def opened(self, clock: Callable[[], float]) -> Iterator[None]:
        process, channel = spawn("exo_runtime.beside.i2c_process")
        try:
            self._start(channel)
            self._channel, self._clock, self._rest = channel, clock, b""
            yield
        finally:
            self._channel = None
            channel.close()
            reap(process, _END_S)

    def _start(self, channel: socket.socket) -> None:
        tables = [
            asdict(each, dict_factory=lambda pairs: {key: value for key, value in pairs if value is not None})
            | {"type": f"{type(each).__module__}:{type(each).__name__}"}
            for each in self.sensors.values()
        ]
        channel.settimeout(_START_S)
        try:
            channel.sendall(json.dumps(tables).encode() + b"\n")
            with channel.makefile("rb", buffering=0) as lines:
                refusal = json.loads(lines.readline())
        except (OSError, ValueError):
            refusal = f"the process that reads the I2C bus {self.port} did not start; see its message above"
        if refusal:
            raise InputError(refusal)
        channel.setblocking(False)

    def poll(self, now_s: float) -> None:
        if self._channel is None:
            return
        try:
            chunk = self._channel.recv(_MOST_BYTES)
        except BlockingIOError:
            return
        except OSError:
            chunk = b""
        if not chunk:  # the guard finds them silent
            for feed, _ in self._feeds:
                feed.rejected = "the process that reads its bus has ended, so start the run again"
            return
        *lines, self._rest = (self._rest + chunk).split(b"\n")
        to_clock_s = self._clock() - time.monotonic()
        # A line starts with its sensor's number, and only each one's latest matters.
        for line in {line[: line.index(b",")]: line for line in lines}.values():
            index, problem, read_s, values, saturated = json.loads(line)
            self.take(index, Report(problem, min(read_s + to_clock_s, now_s), values, saturated))

    def take(self, index: int, report: Report) -> None:
        """`index` counts `sensors`."""
        feed, take = self._feeds[index]
        feed.rejected = report.problem
        if not report.problem:
            take(list(report.values), report.read_s, report.saturated)
