"""The control process's side of the log. The recorder also shows events on standard error, which can block."""

import contextlib
import itertools
import json
import os
import socket
import stat
from pathlib import Path
from typing import Protocol

from exo_runtime.errors import InputError
from exo_runtime.processes.outbox import Outbox, Sink
from exo_runtime.processes.spawn import reap

_CLOSE_S = 10.0
_FIRST_BYTES = 2**16
_RESERVE_BYTES, _RESERVE_FRACTION = 200e6, 0.05
DEAD = "the recorder stopped early"


def create_log(path: Path) -> int:
    """Open a new log. An earlier one of that name is kept, under a numbered name."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_file() and path.stat().st_size:
            numbered = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in itertools.count(1))
            path.rename(next(name for name in numbered if not name.exists()))
        return os.open(path, os.O_WRONLY | os.O_CREAT, 0o644)
    except OSError as error:
        raise InputError(f"{path}: cannot write the log there ({error.strerror}); choose another --log") from None


def lack_of_room(descriptor: int) -> str:
    """A log never takes the last of a disk, which the system, a profile or a new bundle may need."""
    disk = os.fstatvfs(descriptor)
    reserve_bytes = min(_RESERVE_BYTES, _RESERVE_FRACTION * disk.f_blocks * disk.f_frsize)
    if disk.f_bavail * disk.f_frsize < reserve_bytes:
        return f"the log could not be written (its disk has under {reserve_bytes / 1e6:.0f} MB free)"
    return ""


def _try_writing(descriptor: int) -> str:
    try:
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            os.write(descriptor, b"")
            return ""
        try:
            os.posix_fallocate(descriptor, 0, _FIRST_BYTES)
        finally:
            os.ftruncate(descriptor, 0)
        return lack_of_room(descriptor)
    except OSError as error:
        return f"the log could not be written ({error.strerror})"


class Recorder(Sink, Protocol):
    problem: str  # what went wrong with the log
    alive: bool

    def open(self, path: Path) -> None: ...

    def look(self) -> None:
        """Bring `alive` and `problem` up to date. It never blocks."""

    def close(self) -> None:
        """Wait for the log to be written."""


class RecorderProcess(Outbox):
    def __init__(self) -> None:
        super().__init__("exo_runtime.beside.recorder_process")
        self.problem = ""
        self.alive = True

    def open(self, path: Path) -> None:
        descriptor = create_log(path)
        try:
            self.problem = _try_writing(descriptor)
            socket.send_fds(self._channel, [b"f"], [descriptor])
        finally:
            os.close(descriptor)

    def look(self) -> None:
        if not self.has_news():
            return
        try:
            said = self._channel.recv(4096)
        except OSError:
            said = b""
        self.alive = bool(said)
        self.problem = self.problem or (str(json.loads(said.splitlines()[0])) if said else DEAD)

    def close(self) -> None:
        problem = DEAD
        with contextlib.suppress(OSError, ValueError, IndexError), self._channel.makefile("rb") as answers:
            self._flush(_CLOSE_S)
            problem = str(json.loads(answers.readlines()[-1]))
        self._channel.close()
        reap(self._process, 0.5)
        slow = f"the disk was too slow for {self._dropped_ticks} ticks" if self._dropped_ticks else ""
        self.problem = self.problem or problem or slow
