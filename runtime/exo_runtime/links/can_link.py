"""One CAN bus through python-can, polled from the loop.

python-can's Notifier is not used: its threads compete with the loop, and it can lose receive errors.
"""

import contextlib
import logging
import re
import socket
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import can

from exo_runtime.contracts.wiring import Frame
from exo_runtime.errors import suggest
from exo_runtime.links.bus import Bus

SEND_TIMEOUT_S = 0.002
_OPEN_TIMEOUT_S = 1.0
MOST_FRAMES = 1000  # per call, so that a flood cannot hold up the loop
_SOCKETCAND_ADDRESS = re.compile(r"(?:(?P<before>\w+)@)?(?P<host>[^:@/]+):(?P<port>\d+)(?:[/:](?P<after>\w+))?")
_CONTROLLER, _NO_ACK, _BUS_OFF = 0x04, 0x20, 0x40  # in an error frame's ID, as in linux/can/error.h
_TRANSMIT_PASSIVE = 0x20  # in its second byte
_MOST_NO_ACKS, _NO_ACK_S = 3, 0.05
_SO_MEMINFO = 55  # its third number is the memory of frames that have yet to leave

# What it would log reaches us as an exception, and a write to a full stderr would stop the loop.
logging.getLogger("can").addHandler(logging.NullHandler())


class LinkError(Exception):
    """A link cannot be opened, or has failed."""


class ErrorFrameError(LinkError):
    """The link works, and reports trouble on the bus."""


def reason(error: BaseException) -> str:
    return str(error).partition("Traceback")[0].strip() or type(error).__name__


@contextlib.contextmanager
def _socket_timeout() -> Iterator[None]:
    """python-can's TCP interfaces would otherwise wait for ever on a server that has hung."""
    previous = socket.getdefaulttimeout()
    socket.setdefaulttimeout(_OPEN_TIMEOUT_S)
    try:
        yield
    finally:
        socket.setdefaulttimeout(previous)


def _open_socketcand(config: dict[str, Any]) -> can.BusABC:
    if address := _SOCKETCAND_ADDRESS.fullmatch(config["channel"]):
        channel = address["before"] or address["after"] or "can0"
        config |= {"host": address["host"], "port": int(address["port"]), "channel": channel}
    config = {"host": "127.0.0.1", "port": 29536, "tcp_tune": True, **can.util.load_config(config=config)}
    # python-can spins for 10 s on a refused connection.
    socket.create_connection((config["host"], config["port"])).close()
    for _ in range(5):
        with contextlib.suppress(can.CanError):  # its handshake fails if a frame arrives with the last "ok"
            return can.Bus(**config)
    return can.Bus(**config)


def _open(bus: Bus) -> can.BusABC:
    if bus.interface not in can.VALID_INTERFACES:
        raise LinkError(f"python-can has no such interface; {suggest(bus.interface, sorted(can.VALID_INTERFACES))}")
    config = {"interface": bus.interface, "channel": bus.channel, "bitrate": bus.bitrate, **bus.options}
    try:
        with _socket_timeout():
            if bus.interface == "socketcand":
                return _open_socketcand(config)
            if bus.interface == "slcan":
                config.setdefault("sleep_after_open", 0)
            return can.Bus(**config)
    except Exception as error:  # each interface raises its own
        raise LinkError(reason(error)) from None


class BaseLink(ABC):
    """What every way to a bus shares: it hands over data frames, and judges error frames."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._frames: list[Frame] = []
        self._trouble = ""
        self._no_acks_s: deque[float] = deque(maxlen=_MOST_NO_ACKS)
        self.glitches = 0  # error frames that each cost one frame at most

    @abstractmethod
    def send(self, frame: Frame) -> None: ...

    @abstractmethod
    def receive(self) -> list[Frame]:
        """The data frames that are waiting. It never blocks. Those that come with an error are kept for next time."""

    @abstractmethod
    def has_queued(self) -> bool | None:
        """Whether frames that were sent are still in this computer, if the interface can tell."""

    @abstractmethod
    def close(self, discard: bool = False) -> None:
        """With `discard`, frames that are still queued are dropped where the interface allows."""

    def _hand_over(self, arrived: Iterator[Frame]) -> list[Frame]:
        frames = [*self._frames, *arrived]
        trouble, self._trouble = self._trouble, ""
        self._frames = frames[-MOST_FRAMES:] if trouble else []
        if trouble:
            raise ErrorFrameError(trouble)
        return frames

    def _on_error_frame(self, flags: int, detail: int) -> None:
        self._trouble = self._judge(flags, detail) or self._trouble

    def _judge(self, flags: int, detail: int) -> str:
        """What is wrong, if our frames are not getting through.

        Drivers also report each receive overflow and each frame that was sent again. Silence shows if those matter.
        """
        if flags & _BUS_OFF:
            return f"error frame {flags:#x} (bus-off)"
        if flags & _NO_ACK:
            self._no_acks_s.append(now_s := self._clock())
            if len(self._no_acks_s) == _MOST_NO_ACKS and now_s - self._no_acks_s[0] <= _NO_ACK_S:
                return f"error frame {flags:#x} (no node acknowledges)"
        if flags & _CONTROLLER and detail & _TRANSMIT_PASSIVE:
            return f"error frame {flags:#x} (sending fails again and again)"
        self.glitches += 1
        return ""


class CanLink(BaseLink):
    def __init__(self, bus: Bus) -> None:
        super().__init__()
        self._bus = _open(bus)
        self._message = can.Message()
        self._socket: socket.socket | None = (
            getattr(self._bus, "socket", None) if bus.interface == "socketcan" else None
        )

    def send(self, frame: Frame) -> None:
        message = self._message
        message.arbitration_id, message.is_extended_id, payload = frame
        message.data, message.dlc = bytearray(payload), len(payload)
        try:
            self._bus.send(message, SEND_TIMEOUT_S)
        except Exception as error:
            raise LinkError(f"cannot send ({reason(error)})") from None

    def receive(self) -> list[Frame]:
        return self._hand_over(self._one_by_one())

    def _one_by_one(self) -> Iterator[Frame]:
        for _ in range(MOST_FRAMES):
            try:
                message = self._bus.recv(0)
            except Exception as error:
                raise LinkError(f"cannot receive ({reason(error)})") from None
            if message is None:
                return
            if message.is_error_frame:
                self._on_error_frame(message.arbitration_id, message.data[1] if len(message.data) > 1 else 0)
            elif not message.is_remote_frame:
                yield message.arbitration_id, message.is_extended_id, bytes(message.data)

    def has_queued(self) -> bool | None:
        try:
            return any(self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 12)[8:]) if self._socket else None
        except OSError:
            return None

    def close(self, discard: bool = False) -> None:
        with contextlib.suppress(Exception):  # a link that has failed may fail again here
            if discard:
                self._discard_queued()
        with contextlib.suppress(Exception):
            self._bus.shutdown()

    def _discard_queued(self) -> None:
        self._bus.flush_tx_buffer()
