"""The far end of a serial port."""

import contextlib
import os
import tempfile
import tty
from pathlib import Path


class Terminal:
    """A pseudo-terminal. We hold both ends, so that its users can come and go."""

    def __init__(self) -> None:
        self.ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self.ours, False)
        self.path = os.ttyname(self._theirs)

    def write(self, data: bytes) -> None:
        with contextlib.suppress(OSError):  # full, since nobody reads, or unplugged
            os.write(self.ours, data)

    def read(self) -> bytes:
        try:
            return os.read(self.ours, 4096)
        except OSError:  # nothing waits, or unplugged
            return b""

    def unplug(self) -> None:
        os.close(self.ours)
        self.ours = -1


class UsbTerminal:
    """It comes back on another terminal, and its path is a link that follows it, as those in /dev/serial/by-id do."""

    def __init__(self, name: str) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="exoloop-by-id-")
        self.path = str(Path(self._folder.name, name))
        self._terminal = Terminal()
        Path(self.path).symlink_to(self._terminal.path)

    @property
    def ours(self) -> int:
        return self._terminal.ours

    def write(self, data: bytes) -> None:
        self._terminal.write(data)

    def read(self) -> bytes:
        return self._terminal.read()

    def unplug(self) -> None:
        if self.ours >= 0:
            Path(self.path).unlink()
            self._terminal.unplug()

    def plug(self) -> None:
        if self.ours < 0:
            self._terminal = Terminal()
            Path(self.path).symlink_to(self._terminal.path)
