"""A CAN bus in memory, as SocketCAN shows one. Bytes cross it, so the generated codecs have all their work to do."""

import errno
import os
from collections.abc import Callable

from exo_rig.virtual.buses import KERNEL_FRAME, OnFrame, VirtualBus, kernel_error, kernel_frame, read_kernel_frame
from exo_runtime.contracts.wiring import MOST_CHUNK_BYTES, Frame
from exo_runtime.links.can import BaseLink, KernelFraming, LinkError


class MemoryBus(VirtualBus):
    def __init__(self, on_frame: OnFrame, clock: Callable[[], float]) -> None:
        super().__init__(on_frame, clock)
        self.links: list[MemoryLink] = []

    def open(self) -> "MemoryLink":
        if self.fault == "disconnect":
            raise LinkError(os.strerror(errno.ENODEV))
        self.links.append(MemoryLink(self, self._clock))
        return self.links[-1]

    def has_queued(self) -> bool:
        return bool(self._queue)

    def take(self, messages: bytes) -> None:
        frames = [read_kernel_frame(*fields) for fields in KERNEL_FRAME.iter_unpack(messages)]
        full = len(self._queue) + len(frames) > self.QUEUE_FRAMES and bool(self._queue)
        self._deliver(frames)
        if full:
            raise LinkError(f"cannot send ({os.strerror(errno.ENOBUFS)})")

    def _write_frames(self, frames: list[Frame]) -> None:
        self._write(b"".join(map(kernel_frame, frames)))

    def _report_error(self, flags: int) -> None:
        self._write(kernel_error(flags))

    def _plug(self, plugged: bool) -> None:
        for link in list(self.links):
            link.close()

    def _write(self, messages: bytes) -> None:
        for link in self.links:
            if len(link.waiting) + len(messages) <= MOST_CHUNK_BYTES:  # as a socket's buffer, it drops the newest
                link.waiting += messages


class MemoryLink(KernelFraming):
    def __init__(self, bus: MemoryBus, clock: Callable[[], float]) -> None:
        super().__init__(clock)
        self._bus, self._open = bus, True
        self.waiting = b""

    def read(self) -> bytes:
        if not self._open:
            raise LinkError(f"cannot receive ({os.strerror(errno.ENODEV)})")
        messages, self.waiting = self.waiting, b""
        return messages

    def write(self, messages: bytes) -> None:
        if not self._open:
            raise LinkError(f"cannot send ({os.strerror(errno.ENODEV)})")
        self._bus.take(messages)

    def has_queued(self) -> bool:
        return self._bus.has_queued()

    def close(self, discard: bool = False) -> None:
        """The kernel keeps its queue, whatever is asked."""
        if self._open:
            self._open = False
            self._bus.links.remove(self)


class FrameByFrame(BaseLink):
    """A link as python-can gives one for most adapters: frames and no bytes, so the Python codecs do all the work."""

    def __init__(self, link: MemoryLink) -> None:
        super().__init__()
        self._link = link

    def send(self, frame: Frame) -> None:
        self._link.send(frame)

    def receive(self) -> list[Frame]:
        try:
            return self._link.receive()
        finally:
            self.glitches = self._link.glitches

    def has_queued(self) -> None:
        return None

    def close(self, discard: bool = False) -> None:
        self._link.close()
