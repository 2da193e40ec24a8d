"""The recorder's own process: it writes the log and tells the operator what happens."""

import contextlib
import json
import signal
import socket
import sys
import time
from collections.abc import Iterator, Mapping
from typing import Any

from exo_runtime.logs.format import ENVELOPE, EVENT, HEADER
from exo_runtime.logs.writer import LogWriter

_COMMIT_S = 0.25
_STATES = {
    "off": "torque off",
    "waiting": "armed; waiting for every input and the controller",
    "on": "torque on, ramping in",
    "fault": "motors released; the fault holds until you arm again",
}


def main(channel: socket.socket) -> None:
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # it ends when the control process does, with the whole log
    _, descriptors, _, _ = socket.recv_fds(channel, 1, 1)
    writer, path, committed_s = None, "", 0.0
    for kind, payload in _messages(channel):
        if kind == HEADER:
            start = json.loads(payload)
            writer, path = LogWriter(descriptors[0], start["header"], start["signals"]), start["path"]
        elif writer and kind == EVENT:
            event = json.loads(payload)
            writer.event(event)
            _announce(event)
        elif writer and payload:
            writer.tick(payload)
        if writer and not writer.problem and time.monotonic() - committed_s >= _COMMIT_S:
            committed_s = time.monotonic()
            writer.commit()
            if writer.problem:
                _say(f"warning: {path}: {writer.problem}; control goes on without a log")
    if writer:
        writer.finish()
    with contextlib.suppress(OSError):
        channel.sendall(json.dumps(writer.problem if writer else "").encode())


def _messages(channel: socket.socket) -> Iterator[tuple[bytes, bytes]]:
    with contextlib.suppress(OSError), channel.makefile("rb", 2**16) as stream:
        while len(envelope := stream.read(ENVELOPE.size)) == ENVELOPE.size:
            kind, length = ENVELOPE.unpack(envelope)
            if len(payload := stream.read(length)) == length:
                yield kind, payload


def _announce(event: Mapping[str, Any]) -> None:
    if event["event"] == "fault":
        text = f"FAULT {event['fault']}: {event['message']}"
    elif event["event"] == "warning":
        text = f"warning: {event['message']}"
    else:
        text = _STATES.get(event.get("state", ""), "")
    if text:
        _say(f"[{event['time_s']:7.2f} s] {text}")


def _say(text: str) -> None:
    with contextlib.suppress(OSError):  # the terminal may be gone
        print(text, file=sys.stderr, flush=True)
