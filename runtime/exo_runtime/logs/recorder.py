"""The control process's side of the log. Handing over never blocks, whatever the disk does."""

import contextlib
import itertools
import json
import os
import socket
import struct
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from exo_runtime.errors import InputError
from exo_runtime.logs.format import ENVELOPE, EVENT, HEADER, TICK
from exo_runtime.loop.processes import reap, spawn

_BATCH_S = 0.02
_MOST_BACKLOG_BYTES = 4 * 2**20
_CLOSE_S = 10.0


def _create(path: Path) -> int:
    """Open a new log. An earlier one of that name is kept, under a numbered name."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_file() and path.stat().st_size:
            numbered = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in itertools.count(1))
            path.rename(next(name for name in numbered if not name.exists()))
        return os.open(path, os.O_WRONLY | os.O_CREAT, 0o644)
    except OSError as error:
        raise InputError(f"{path}: cannot write the log there ({error.strerror}); choose another --log") from None


class Recorder:
    def __init__(self) -> None:
        self._process, self._channel = spawn("exo_runtime.logs.recorder_process")
        self._channel.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**20)
        self._backlog = bytearray()
        self._sent_s = -_BATCH_S
        self._dropped_ticks = 0
        self.problem = ""  # what went wrong with the log, once it is closed

    def open(self, path: Path, signal_names: Sequence[str]) -> None:
        descriptor = _create(path)
        try:
            socket.send_fds(self._channel, [b"f"], [descriptor])
        finally:
            os.close(descriptor)
        self._channel.setblocking(False)
        self._start = {"path": str(path), "signals": list(signal_names)}
        self._row = struct.Struct(f"<{len(signal_names)}d")
        self._row_envelope = ENVELOPE.pack(TICK, self._row.size)

    def begin(self, header: Mapping[str, Any]) -> None:
        self._add_json(HEADER, {**self._start, "header": header})

    def event(self, event: Mapping[str, Any]) -> None:
        """Events are also shown on standard error, by the recorder, since a terminal can block."""
        if len(self._backlog) < 2 * _MOST_BACKLOG_BYTES:
            self._add_json(EVENT, event)
        self._sent_s = -_BATCH_S

    def tick(self, values: Sequence[float], now_s: float) -> None:
        if len(self._backlog) < _MOST_BACKLOG_BYTES:
            self._backlog += self._row_envelope
            self._backlog += self._row.pack(*values)
        else:
            self._dropped_ticks += 1
        if now_s - self._sent_s >= _BATCH_S:
            self._sent_s = now_s
            with contextlib.suppress(OSError):  # slow or gone; `close` tells
                del self._backlog[: self._channel.send(self._backlog)]

    def close(self) -> None:
        """Wait for the log to be written."""
        self._channel.settimeout(_CLOSE_S)
        try:
            self._channel.sendall(self._backlog)
            self._channel.shutdown(socket.SHUT_WR)
            problem = str(json.loads(self._channel.recv(4096)))
        except (OSError, ValueError):
            problem = "the recorder stopped early"
        self._channel.close()
        reap(self._process, 0.5)
        self.problem = problem or (f"the disk was too slow for {self._dropped_ticks} ticks" * bool(self._dropped_ticks))

    def _add_json(self, kind: bytes, body: Mapping[str, Any]) -> None:
        payload = json.dumps(body, default=str).encode()
        self._backlog += ENVELOPE.pack(kind, len(payload)) + payload
