"""Who listens where. It is plain data, so the same decoders serve real links and a virtual clock."""

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

Frame = tuple[int, bool, bytes]  # CAN ID, whether it is extended, payload
Listener = Callable[[bytes, float], None]  # given the payload and its time of arrival in seconds
FrameListener = Callable[[int, bytes, float], None]  # given the CAN ID too
MOST_CHUNK_BYTES = 2**15  # that a link reads at once
_MOST_ROUTES = 4096  # remembered for one bus


def frame_bits(extended: bool, payload_bytes: int) -> int:
    """A classic CAN frame's length on the wire, with its gap and the worst bit stuffing."""
    return (80 if extended else 55) + 10 * payload_bytes


@dataclass(frozen=True)
class UdpRoute:
    """A UDP port that a sensor needs, and the listener for its packets."""

    sensor: str
    host: str
    port: int
    listener: Listener


@dataclass(frozen=True)
class SerialRoute:
    """A serial port that a sensor needs, and the listener for its bytes."""

    sensor: str
    port: str
    baud: int
    listener: Listener  # given bytes as they come, not whole messages
    talk: Callable[[float], bytes] | None = None  # asked after each read for a few bytes to send; must not block


class Release(NamedTuple):
    """One motor's way to no torque, for which its bus keeps room."""

    frames: tuple[Frame, ...]
    always_on: bool  # it obeys from power-up, even a frame that has waited in a queue


class OwnLink(Protocol):
    """A link that a sensor opens by itself, such as an I2C bus. It is read through `Wiring.polls`."""

    def opened(self, clock: Callable[[], float]) -> AbstractContextManager[None]: ...


class BusCodec(Protocol):
    """Generated code that decodes a bus's frames before its listeners see them."""

    motor_count: int  # that it can speak for
    refresh: Callable[[], None]  # call it after the listeners have had frames

    def decode(self, framing: int, chunk: bytes, now_s: float) -> bytes:
        """Decode the messages that it knows into the samples, and return the others."""

    def command(self, framing: int, commands_nm: Sequence[float]) -> bytes:
        """Its motors' messages for these torques, which are by joint; or nothing, unless all its motors are steady."""


class TextCodec(Protocol):
    """Generated code that stands before a UDP route's listener."""

    def hear(self, datagram: bytes, now_s: float) -> bool:
        """False if the datagram is left for the listener."""


@dataclass
class Wiring:
    """The links that a device's parts need, and the listeners on each. It opens nothing itself."""

    can: dict[str, dict[tuple[int, bool], list[Listener]]] = field(default_factory=lambda: defaultdict(dict))
    udp: list[UdpRoute] = field(default_factory=list)
    serial: list[SerialRoute] = field(default_factory=list)
    polls: list[Callable[[float], None]] = field(default_factory=list)  # called each tick; must not block
    own_links: dict[str, OwnLink] = field(default_factory=dict)  # by label, so that sensors can share one
    releases: dict[str, list[Release]] = field(default_factory=lambda: defaultdict(list))  # by bus
    notes: list[dict[str, Any]] = field(default_factory=list)  # events for the log, which the loop takes
    bus_codecs: dict[str, BusCodec] = field(default_factory=dict)
    text_codecs: dict[str, TextCodec] = field(default_factory=dict)  # by sensor
    _filters: list[tuple[str, Callable[[int, bool], bool], FrameListener]] = field(default_factory=list)
    _routes: dict[str, dict[tuple[int, bool], list[Listener]]] = field(default_factory=lambda: defaultdict(dict))

    def on_can(self, bus: str, can_id: int, extended: bool, listener: Listener) -> None:
        self.can[bus].setdefault((can_id, extended), []).append(listener)
        self._routes.clear()

    def on_can_where(self, bus: str, accepts: Callable[[int, bool], bool], listener: FrameListener) -> None:
        """For a node that puts data in its IDs. `accepts` is given an ID and whether it is extended."""
        self._filters.append((bus, accepts, listener))
        self._routes.clear()

    def deliver(self, bus: str, frames: list[Frame], now_s: float) -> None:
        routes = self._routes[bus]
        for can_id, extended, payload in frames:
            listeners = routes.get((can_id, extended))
            for listener in self._route(bus, can_id, extended) if listeners is None else listeners:
                listener(payload, now_s)

    def listener_count(self, bus: str, can_id: int, extended: bool) -> int:
        return len(self._route(bus, can_id, extended))

    def _route(self, bus: str, can_id: int, extended: bool) -> list[Listener]:
        routes = self._routes[bus]
        if len(routes) >= _MOST_ROUTES:
            routes.clear()
        accepted = [listener for on, accepts, listener in self._filters if on == bus and accepts(can_id, extended)]
        listeners: list[Listener] = [functools.partial(listener, can_id) for listener in accepted]
        routes[can_id, extended] = listeners + self.can[bus].get((can_id, extended), [])
        return routes[can_id, extended]
