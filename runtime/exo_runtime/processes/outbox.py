"""The stream of ticks and events from the loop to a process beside it. Handing over never blocks."""

import contextlib
import functools
import json
import math
import select
import signal
import socket
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Protocol

from exo_runtime.processes.spawn import spawn

START, TICK, EVENT, PING = b"h", b"t", b"e", b"p"
_ENVELOPE = struct.Struct("<cI")  # each message's kind and length
ROW_START = _ENVELOPE.size  # where the signals begin in a tick's message
_BATCH_S = 0.04  # each batch wakes a process; a run that is killed loses the last
_MOST_QUEUED_BYTES = 4 * 2**20


def tick_packer(signal_count: int) -> Callable[..., bytes]:
    """What makes a tick's message, given each signal's value."""
    return functools.partial(struct.Struct(f"{_ENVELOPE.format}{signal_count}d").pack, TICK, 8 * signal_count)


class Sink(Protocol):
    """Whatever is given a run's ticks and events."""

    def begin(self, header: Mapping[str, Any], signals: Sequence[str]) -> None: ...

    def event(self, event: Mapping[str, Any]) -> None: ...

    def tick(self, packed: bytes, now_s: float) -> None: ...


class Outbox:
    def __init__(self, module: str) -> None:
        self._process, self._channel = spawn(module)
        self._channel.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**20)
        news = select.poll()
        news.register(self._channel, select.POLLIN)
        # Asking first is cheaper than a read that raises.
        self.has_news: Callable[[], object] = functools.partial(news.poll, 0)
        self._queue = bytearray()
        self._sent_s, self._batch_s = -math.inf, _BATCH_S
        self._dropped_ticks = 0

    def begin(self, header: Mapping[str, Any], signals: Sequence[str]) -> None:
        self._channel.setblocking(False)
        self._add_json(START, {"header": header, "signals": signals})

    def event(self, event: Mapping[str, Any]) -> None:
        if len(self._queue) < 2 * _MOST_QUEUED_BYTES:
            self._add_json(EVENT, event)
        self._sent_s = -math.inf

    def tick(self, packed: bytes, now_s: float) -> None:
        if len(self._queue) < _MOST_QUEUED_BYTES:
            self._queue += packed
        else:
            self._dropped_ticks += 1
        if now_s - self._sent_s >= self._batch_s:
            self._sent_s = now_s
            with contextlib.suppress(OSError):  # slow or gone
                del self._queue[: self._channel.send(self._queue)]

    def _flush(self, patience_s: float) -> None:
        self._channel.settimeout(patience_s)
        self._channel.sendall(self._queue)
        self._channel.shutdown(socket.SHUT_WR)

    def _add_json(self, kind: bytes, body: Mapping[str, Any]) -> None:
        payload = json.dumps(body, default=str).encode()
        self._queue += _ENVELOPE.pack(kind, len(payload)) + payload


def end_with_the_loop() -> None:
    """For the far end: it ends when the stream does, having seen all of it, and not on a service's signal."""
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)


def read_messages(channel: socket.socket) -> Iterator[tuple[bytes, bytes]]:
    """The far end: the kind and payload of each message, until the loop ends."""
    with contextlib.suppress(OSError), channel.makefile("rb", 2**16) as stream:
        while len(envelope := stream.read(_ENVELOPE.size)) == _ENVELOPE.size:
            kind, length = _ENVELOPE.unpack(envelope)
            if len(payload := stream.read(length)) == length:
                yield kind, payload
