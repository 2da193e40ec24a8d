"""A helper process that sees every tick and event, and may send commands: the live view, personalisation."""

import contextlib
import json
import socket
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exo_runtime.errors import InputError
from exo_runtime.processes.outbox import EVENT, PING, START, TICK, Outbox, end_with_the_loop, read_messages
from exo_runtime.processes.spawn import reap

_START_S = 60.0
_CLOSE_S = 5.0
_READ_BYTES = 4096  # per tick, so that a flood cannot hold up the loop
_LONGEST_LINE_BYTES = 2**16


@dataclass(frozen=True)
class HelperPlan:
    name: str  # for messages, such as "the live view"
    module: str  # whose `main(channel)` makes a LoopLink of the channel
    settings: Mapping[str, Any]  # plain JSON; it is neither logged nor on a command line
    commands: tuple[str, ...]  # the kinds that it may give
    attended: bool = True  # if it may arm: whether a run should wait for that after a fault


class HelperProcess(Outbox):
    """The control process's side."""

    def __init__(self, plan: HelperPlan) -> None:
        super().__init__(plan.module)
        self.plan, self.alive = plan, True
        self._rest = b""
        self._channel.sendall(json.dumps(plan.settings, default=str).encode() + b"\n")

    def await_ready(self) -> None:
        self._channel.settimeout(_START_S)
        try:
            problem = str(json.loads(_read_line(self._channel)))
        except (OSError, ValueError):
            problem = f"{self.plan.name} did not start"
        if problem:
            raise InputError(problem)

    def collect(self) -> list[dict[str, Any]]:
        """What it has said since the last call: commands have "do", and the rest are notes."""
        try:
            chunk = self._channel.recv(_READ_BYTES)
            *lines, self._rest = (self._rest + chunk).split(b"\n")
            self.alive = bool(chunk) and len(self._rest) <= _LONGEST_LINE_BYTES
            return [dict(json.loads(line)) for line in lines]
        except BlockingIOError:
            pass
        except (OSError, ValueError, TypeError, RecursionError):
            self.alive = False
        return []

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._flush(1.0)
        reap(self._process, _CLOSE_S)
        self._channel.close()


class LoopLink:
    """The helper process's side. `command` and `note` may be called from any thread."""

    def __init__(self, channel: socket.socket) -> None:
        end_with_the_loop()
        self._channel, self._sending = channel, threading.Lock()
        self.settings: dict[str, Any] = json.loads(_read_line(channel) or "{}")
        self.header: dict[str, Any] = {}  # the log's
        self.signals: list[str] = []

    def refuse(self, problem: str) -> None:
        """Instead of `join`: the run ends with this message, as bad input, before any motor is enabled."""
        self._send(problem)

    def join(self) -> Iterator[NDArray[np.float64] | dict[str, Any]]:
        """Let the run start and fill in `header` and `signals`. Gives each tick's row and each event, to the end.

        Ticks are left out if it falls several megabytes behind; the signal `tick` shows it.
        """
        self._send("")
        messages = read_messages(self._channel)
        kind, payload = next(messages, (b"", b""))
        if kind != START:
            raise SystemExit  # something else stopped the run from starting
        start = json.loads(payload)
        self.header, self.signals = start["header"], start["signals"]
        return self._decoded(messages)

    def _decoded(self, messages: Iterator[tuple[bytes, bytes]]) -> Iterator[NDArray[np.float64] | dict[str, Any]]:
        for kind, payload in messages:
            if kind == TICK:
                yield np.frombuffer(payload)
            elif kind == EVENT:
                yield json.loads(payload)
            elif kind == PING:  # the answer shows that all before it has been dealt with
                self._send({})

    def command(self, command: Mapping[str, Any]) -> None:
        """It comes back as an "order" event if it is taken, and as a "warning" with `refused` if not.

        An arm command needs `seen_s`, the `time_s` that its sender last saw: a delayed one is refused.
        """
        self._send(command)

    def note(self, about: str, **facts: Any) -> None:
        """Log a "note" event, which other helper processes see too. Its `message` is shown on the terminal."""
        self._send({"about": about, **facts})

    def _send(self, body: object) -> None:
        with self._sending, contextlib.suppress(OSError):  # the run may have ended
            self._channel.sendall(json.dumps(body).encode() + b"\n")


def _read_line(channel: socket.socket) -> bytes:
    """Unbuffered, so that what follows the line stays in the socket."""
    with channel.makefile("rb", 0) as stream:
        return stream.readline()
