"""The CAN links whose bytes pass here, once python-can has opened them.

python-can makes an object and several calls for each frame, which took most of a tick. These links read all that waits
in one go, so that generated code can take the frames that it knows before `parse` sees the rest.
"""

import contextlib
import functools
import os
import re
import select
import socket
import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

from exo_runtime.contracts.wiring import MOST_CHUNK_BYTES, Frame
from exo_runtime.links.bus import Bus
from exo_runtime.links.can_link import (
    MOST_FRAMES,
    SEND_TIMEOUT_S,
    BaseLink,
    CanLink,
    ErrorFrameError,
    LinkError,
    reason,
)
from exo_runtime.links.datagrams import Datagrams
from exo_runtime.links.tty import lock_port

__all__ = ["BaseLink", "CanLink", "DirectLink", "ErrorFrameError", "LinkError", "open_can"]

_CLOSE_TIMEOUT_S = 0.05
_LONGEST_MESSAGE = 200
_MOST_READ = MOST_CHUNK_BYTES - _LONGEST_MESSAGE
_KERNEL_FRAME = struct.Struct("=IB3x8s")
_EXTENDED, _REMOTE, _ERROR = 1 << 31, 1 << 30, 1 << 29
_SLCAN_FRAME = re.compile(rb"(?:t([0-9A-Fa-f]{3})|[Tx]([0-9A-Fa-f]{8}))([0-8])([0-9A-Fa-f]*)")
_SOCKETCAND_MESSAGE = re.compile(rb"< (frame|error) ([0-9A-Fa-f]{1,8}) [0-9.]+ ((?:[0-9A-Fa-f]{2} ?){0,8}) ?>")


class DirectLink(BaseLink, ABC):
    FRAMING: int  # as exo_wire.h numbers them

    @abstractmethod
    def read(self) -> bytes:
        """The whole messages that are waiting. It never blocks."""

    @abstractmethod
    def write(self, messages: bytes) -> None: ...

    @staticmethod
    @abstractmethod
    def encode(frame: Frame) -> bytes:
        """The message that sends a frame."""

    @abstractmethod
    def _data_frames(self, messages: bytes) -> Iterator[Frame]: ...

    def parse(self, messages: bytes) -> list[Frame]:
        return self._hand_over(self._data_frames(messages)) if messages or self._frames else []

    def send(self, frame: Frame) -> None:
        self.write(self.encode(frame))

    def receive(self) -> list[Frame]:
        return self.parse(self.read())


class KernelFraming(DirectLink, ABC):
    """Frames as SocketCAN lays them out."""

    FRAMING = 0

    @staticmethod
    def encode(frame: Frame) -> bytes:
        can_id, extended, payload = frame
        return _KERNEL_FRAME.pack(can_id | _EXTENDED if extended else can_id, len(payload), payload)

    def _data_frames(self, messages: bytes) -> Iterator[Frame]:
        for can_id, length, payload in _KERNEL_FRAME.iter_unpack(messages):
            if can_id & _ERROR:
                self._on_error_frame(can_id & _ERROR - 1, payload[1])
            elif not can_id & _REMOTE:
                yield can_id & ~_EXTENDED, bool(can_id & _EXTENDED), payload[:length]


class KernelLink(KernelFraming, CanLink):
    """SocketCAN."""

    def __init__(self, bus: Bus) -> None:
        super().__init__(bus)
        self._batch = Datagrams(self._bus.socket, _KERNEL_FRAME.size, MOST_FRAMES)  # type: ignore[attr-defined]

    def read(self) -> bytes:
        try:
            return self._batch.read_joined()
        except OSError as error:
            raise LinkError(f"cannot receive ({reason(error)})") from None

    def write(self, messages: bytes) -> None:
        try:
            self._batch.write_joined(messages)
        except OSError as error:
            raise LinkError(f"cannot send ({reason(error)})") from None


class _TextLink(DirectLink, CanLink):
    _descriptor: int
    _write_some: Callable[[bytes], int]
    _rest = _unsent = b""
    _answered = False  # whether anything has been written since the last read

    def write(self, messages: bytes, finishing: bool = False) -> None:
        if self._unsent:  # what went in part is finished first, or the far end would read two halves as one
            unsent, self._unsent = self._unsent, b""
            self.write(unsent, finishing=True)
        try:
            written = self._write_some(messages)
        except BlockingIOError:
            written = self._write_when_free(messages)
        except OSError as error:
            raise LinkError(f"cannot send ({reason(error)})") from None
        self._answered = True
        if written < len(messages):
            self._unsent = messages[written:] if written or finishing else b""
            raise LinkError("cannot send (the adapter's buffer is full)")

    def _write_when_free(self, text: bytes) -> int:
        with contextlib.suppress(OSError):
            if select.select([], [self._descriptor], [], SEND_TIMEOUT_S)[1]:
                return self._write_some(text)
        return 0

    def _whole(self, chunk: bytes, last: bytes) -> bytes:
        """The messages that are complete with this chunk. Each ends in `last`."""
        text = self._rest + chunk
        end = text.rfind(last) + 1
        self._rest = text[end:][-_LONGEST_MESSAGE:]
        return text[:end]


class SocketcandLink(_TextLink):
    FRAMING = 1

    def __init__(self, bus: Bus) -> None:
        super().__init__(bus)
        self._stream = next(each for each in vars(self._bus).values() if isinstance(each, socket.socket))
        self._stream.setblocking(False)
        self._descriptor = self._stream.fileno()
        self._write_some = functools.partial(os.write, self._descriptor)

    def read(self) -> bytes:
        try:
            if not self._answered:  # a server may hold its frames back until the last ones are acknowledged
                self._stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            self._answered = False
            if chunk := os.read(self._descriptor, _MOST_READ):
                return self._whole(chunk, b">") if self._rest or chunk[-1:] != b">" else chunk
        except BlockingIOError:
            return b""
        except OSError as error:
            raise LinkError(f"cannot receive ({reason(error)})") from None
        raise LinkError("cannot receive (the server has closed the connection)")

    @staticmethod
    def encode(frame: Frame) -> bytes:
        can_id, extended, payload = frame
        words = f"{can_id:0{8 if extended else 3}X}", len(payload), *payload.hex(" ").upper().split()
        return f"< send {' '.join(map(str, words))} >".encode()

    def _data_frames(self, messages: bytes) -> Iterator[Frame]:
        for kind, can_id, digits in _SOCKETCAND_MESSAGE.findall(messages):
            if kind == b"error":
                self._on_error_frame(int(can_id, 16) & _ERROR - 1, 0)
            else:
                yield int(can_id, 16), len(can_id) != 3, bytes.fromhex(digits.decode())


class SlcanLink(_TextLink):
    """python-can reads a byte at a time and blocks when nothing waits.

    And pyserial's write times out by the clock, even when the bytes went, so a process that lost the processor for a
    moment would see a failed send.
    """

    FRAMING = 2

    def __init__(self, bus: Bus, exclusive: bool) -> None:
        self._lock = contextlib.ExitStack()
        try:
            if exclusive and "://" not in bus.channel:
                self._lock.callback(os.close, lock_port(bus.channel.partition("@")[0]))
            super().__init__(bus)
        except (OSError, ValueError, LinkError) as error:
            self._lock.close()
            raise LinkError(reason(error)) from None
        self._serial = self._bus.serialPortOrig  # type: ignore[attr-defined]
        self._serial.timeout, self._serial.write_timeout = 0, _CLOSE_TIMEOUT_S
        self._write_some = self._serial.write
        with contextlib.suppress(OSError):  # pyserial's rfc2217:// has none
            self._descriptor = self._serial.fileno()
            self._write_some = functools.partial(os.write, self._descriptor)
        self._settled = False  # adapters refuse some set-up commands, which is harmless

    def read(self) -> bytes:
        try:
            messages = self._whole(self._serial.read(_MOST_READ), b"\r")
        except OSError as error:
            raise LinkError(f"cannot receive ({reason(error)})") from None
        if self._settled and (b"\a" in messages or b"\a" in self._rest):
            self._rest = self._rest.replace(b"\a", b"")
            raise ErrorFrameError("the adapter refused a frame, as it does when its transmit queue is full")
        return messages

    @staticmethod
    def encode(frame: Frame) -> bytes:
        can_id, extended, payload = frame
        head = f"T{can_id:08X}" if extended else f"t{can_id:03X}"
        return f"{head}{len(payload)}{payload.hex().upper()}\r".encode()

    def _data_frames(self, messages: bytes) -> Iterator[Frame]:
        for line in messages.split(b"\r"):
            if match := _SLCAN_FRAME.fullmatch(line.lstrip(b"\a\n")):
                standard, extended, length, digits = match.groups()
                if len(digits) - 2 * int(length) in (0, 4):  # some adapters add a time stamp
                    if b"\a" not in self._rest:
                        self._settled = True
                    yield int(standard or extended, 16), not standard, bytes.fromhex(digits[: 2 * int(length)].decode())

    def close(self, discard: bool = False) -> None:
        with self._lock, contextlib.suppress(OSError), contextlib.closing(self._serial):
            super().close(discard)  # python-can leaves the port open if the adapter is gone, and so keeps its number

    def _discard_queued(self) -> None:
        self._serial.reset_output_buffer()


def open_can(bus: Bus, exclusive: bool = True) -> CanLink:
    """A release opens it without `exclusive`, since nothing may stand in the way of that."""
    if bus.interface == "slcan":
        return SlcanLink(bus, exclusive)
    if bus.options.get("fd") or bus.options.get("can_filters"):  # python-can must see each frame
        return CanLink(bus)
    kinds: dict[str, type[CanLink]] = {"socketcan": KernelLink, "socketcand": SocketcandLink}
    return kinds.get(bus.interface, CanLink)(bus)
