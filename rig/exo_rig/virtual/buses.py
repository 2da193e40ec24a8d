"""The far end of python-can: a socketcand server on loopback, an slcan adapter on a pseudo-terminal, or SocketCAN.

A bus that is off carries nothing. Frames that cannot leave wait in a queue and go out late, and what does not fit
is dropped, by an slcan adapter without a word.
"""

import contextlib
import itertools
import re
import selectors
import socket
import struct
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from exo_rig.virtual.mishap import Faulty
from exo_rig.virtual.terminal import UsbTerminal
from exo_runtime.contracts.wiring import Frame
from exo_runtime.errors import InputError, suggest

OnFrame = Callable[[Frame], list[Frame]]
_GREETING_S = 0.01  # python-can's handshake fails if a frame comes with its last answer
_SLCAN_FRAME = re.compile(rb"(t[0-9A-F]{3}|T[0-9A-F]{8})\d((?:[0-9A-F]{2})*)", re.IGNORECASE)
_NO_ACK, _BUS_OFF, _RECEIVE_OVERFLOW, _BIT_ERROR = 0x20, 0x40, 0x04, 0x88
_GLITCH_S = 0.02
_DEAF = ("bus_error", "unplugged", "disconnect")
KERNEL_FRAME = struct.Struct("=IB3x8s")  # SocketCAN's
_EXTENDED, _REMOTE, _ERROR = 1 << 31, 1 << 30, 1 << 29


def kernel_frame(frame: Frame) -> bytes:
    can_id, extended, payload = frame
    return KERNEL_FRAME.pack(can_id | _EXTENDED if extended else can_id, len(payload), payload)


def kernel_error(flags: int) -> bytes:
    return KERNEL_FRAME.pack(_ERROR | flags, 8, bytes([0, flags == _RECEIVE_OVERFLOW]))


def read_kernel_frame(can_id: int, length: int, payload: bytes) -> Frame:
    return can_id & ~_EXTENDED, can_id >= _EXTENDED, payload[:length]


class VirtualBus(Faulty, ABC):
    FAULTS: ClassVar[tuple[str, ...]] = (
        "bus_error",  # the controller is bus-off
        "unplugged",  # the CAN cable is out at the adapter
        "full_queue",  # frames arrive, and none can leave
        "disconnect",  # the adapter is gone from the computer
        "error_frames",  # harmless ones
    )
    QUEUE_FRAMES: ClassVar[int] = 10
    address: str  # as --can takes it

    def __init__(self, on_frame: OnFrame, clock: Callable[[], float] = time.monotonic) -> None:
        self._on_frame, self._clock = on_frame, clock
        self._queue: list[Frame] = []
        self._glitches, self._glitch_s = itertools.cycle((_RECEIVE_OVERFLOW, _BIT_ERROR)), 0.0

    def publish(self, frames: list[Frame]) -> None:
        """Call at least once a millisecond, even with none."""
        if frames and self.fault not in _DEAF:
            self._write_frames(frames)
        if self.fault == "error_frames" and self._clock() >= self._glitch_s:
            self._glitch_s = self._clock() + _GLITCH_S
            self._report_error(next(self._glitches))

    def inject(self, fault: str) -> None:
        before = self.fault
        super().inject(fault)
        if fault == "bus_error":
            self._report_error(_BUS_OFF)
        if (fault == "disconnect") != (before == "disconnect"):
            self._queue.clear()
            self._plug(fault != "disconnect")
        waiting, self._queue = self._queue, []
        self._deliver(waiting)

    @abstractmethod
    def _write_frames(self, frames: list[Frame]) -> None: ...

    @abstractmethod
    def _report_error(self, flags: int) -> None: ...

    @abstractmethod
    def _plug(self, plugged: bool) -> None: ...

    def _deliver(self, frames: list[Frame]) -> None:
        if self.fault in ("unplugged", "full_queue"):
            self._queue += frames[: self.QUEUE_FRAMES - len(self._queue)]
            if frames and self.fault == "full_queue":  # many controllers keep quiet about a cable that is out
                self._report_error(_NO_ACK)
        elif frames and self.fault not in _DEAF:
            self.publish([answer for frame in frames for answer in self._on_frame(frame)])


class SocketcandBus(VirtualBus):
    def __init__(self, selector: selectors.BaseSelector, on_frame: OnFrame) -> None:
        super().__init__(on_frame)
        self._selector = selector
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"socketcand:127.0.0.1:{self._server.getsockname()[1]}/can0"
        self._unread: dict[socket.socket, bytes] = {}
        self._listening_from_s: dict[socket.socket, float] = {}
        selector.register(self._server, selectors.EVENT_READ, self._accept)

    def _write_frames(self, frames: list[Frame]) -> None:
        stamp_s = time.time()
        lines = (f"< frame {i:0{8 if ext else 3}X} {stamp_s:.6f} {data.hex().upper()} >" for i, ext, data in frames)
        self._write("".join(lines))

    def _report_error(self, flags: int) -> None:
        self._write(f"< error {flags:03X} {time.time():.6f} >")

    def _plug(self, plugged: bool) -> None:
        for client in list(self._unread):
            self._drop(client)

    def _write(self, text: str) -> None:
        for client, from_s in self._listening_from_s.items():
            if time.monotonic() >= from_s:
                with contextlib.suppress(OSError):  # it is frozen or gone
                    client.send(text.encode())

    def _accept(self) -> None:
        client, _ = self._server.accept()
        if self.fault == "disconnect":
            client.close()
            return
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._unread[client] = b""
        self._selector.register(client, selectors.EVENT_READ, lambda: self._read(client))
        with contextlib.suppress(OSError):
            client.send(b"< hi >")

    def _read(self, client: socket.socket) -> None:
        try:
            if not (chunk := client.recv(65536)):
                raise ConnectionError
            *messages, self._unread[client] = (self._unread[client][-256:] + chunk).split(b">")
            frames = [frame for message in messages for frame in self._follow(client, message.split()[1:])]
        except (OSError, ValueError):
            self._drop(client)
        else:
            self._deliver(frames)

    def _follow(self, client: socket.socket, words: list[bytes]) -> list[Frame]:
        if words[:1] == [b"send"]:
            _, can_id, _, *data = words
            self._listening_from_s[client] = 0.0
            return [(int(can_id, 16), len(can_id) == 8, bytes(int(byte, 16) for byte in data))]
        client.send(b"< ok >")
        if words == [b"rawmode"]:
            self._listening_from_s[client] = time.monotonic() + _GREETING_S
        return []

    def _drop(self, client: socket.socket) -> None:
        if self._unread.pop(client, None) is not None:
            self._listening_from_s.pop(client, None)
            self._selector.unregister(client)
            client.close()


class SlcanBus(VirtualBus):
    """As a CANable: it acknowledges nothing and reports nothing."""

    QUEUE_FRAMES = 28

    def __init__(self, selector: selectors.BaseSelector, on_frame: OnFrame) -> None:
        super().__init__(on_frame)
        self._selector, self._terminal = selector, UsbTerminal("canable")
        self.address = f"slcan:{self._terminal.path}"
        self._plug(True)

    def _write_frames(self, frames: list[Frame]) -> None:
        lines = (f"{f'T{i:08X}' if ext else f't{i:03X}'}{len(data)}{data.hex().upper()}\r" for i, ext, data in frames)
        if self._open:
            self._terminal.write("".join(lines).encode())

    def _report_error(self, flags: int) -> None:
        """It has no way to."""

    def _plug(self, plugged: bool) -> None:
        if plugged:
            self._terminal.plug()
            self._unread, self._open = b"", False
            self._selector.register(self._terminal.ours, selectors.EVENT_READ, self._read)
        else:
            self._selector.unregister(self._terminal.ours)
            self._terminal.unplug()

    def _read(self) -> None:
        *lines, self._unread = (self._unread[-64:] + self._terminal.read()).split(b"\r")
        for line in lines:
            if match := _SLCAN_FRAME.fullmatch(line):
                frame = int(match[1][1:], 16), line.startswith(b"T"), bytes.fromhex(match[2].decode())
                self._deliver([frame] * self._open)
            else:
                self._open = {b"O": True, b"C": False}.get(line, self._open)


class SocketCanBus(VirtualBus):
    """A node on an interface of the kernel, whose queue and whose failures are then the real ones."""

    FAULTS = ("bus_error", "unplugged", "error_frames")
    QUEUE_FRAMES = 0

    def __init__(self, selector: selectors.BaseSelector, on_frame: OnFrame, channel: str) -> None:
        super().__init__(on_frame)
        self.address = f"socketcan:{channel}"
        try:
            self._socket = socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW)
            self._socket.bind((channel,))
        except OSError as error:
            fix = f"sudo ip link add {channel} type vcan && sudo ip link set {channel} up"
            raise InputError(f"the virtual exoskeleton cannot use {channel} ({error}); run `{fix}`") from None
        self._socket.setblocking(False)
        selector.register(self._socket, selectors.EVENT_READ, self._read)

    def _write_frames(self, frames: list[Frame]) -> None:
        for frame in frames:
            self._write(kernel_frame(frame))

    def _report_error(self, flags: int) -> None:
        self._write(kernel_error(flags))

    def _plug(self, plugged: bool) -> None:
        """That is done with `ip link`."""

    def _write(self, message: bytes) -> None:
        with contextlib.suppress(OSError):  # the link is down or its queue is full
            self._socket.send(message)

    def _read(self) -> None:
        with contextlib.suppress(OSError):
            can_id, length, payload = KERNEL_FRAME.unpack(self._socket.recv(KERNEL_FRAME.size))
            if not can_id & _REMOTE:
                self._deliver([read_kernel_frame(can_id, length, payload)])


def virtual_bus(link: str, selector: selectors.BaseSelector, on_frame: OnFrame, index: int = 0) -> VirtualBus:
    """`index` counts the device's buses. Plain "socketcan" means vcan0, vcan1 and so on, where no real motor can be."""
    kind, _, channels = link.partition(":")
    if kind == "socketcan":
        named = channels.split(",") if channels else []
        return SocketCanBus(selector, on_frame, named[index] if index < len(named) else f"vcan{index}")
    kinds: dict[str, Callable[..., VirtualBus]] = {"socketcand": SocketcandBus, "slcan": SlcanBus}
    if link not in kinds:
        raise InputError(f"--link {link!r} is unknown; {suggest(link, [*kinds, 'socketcan'])}")
    return kinds[link](selector, on_frame)
