"""The recorder's own process."""

import contextlib
import functools
import json
import socket
import time

from exo_runtime.logs.keeper import LogKeeper
from exo_runtime.processes.outbox import EVENT, end_with_the_loop, read_messages

_COMMIT_S = 0.25


def main(channel: socket.socket) -> None:
    end_with_the_loop()
    _, descriptors, _, _ = socket.recv_fds(channel, 1, 1)
    messages, problem = read_messages(channel), ""
    if first := next(messages, None):
        start = json.loads(first[1])
        keeper, committed_s = LogKeeper(descriptors[0], start["header"], start["signals"]), 0.0
        for kind, payload in messages:
            if kind == EVENT:
                keeper.event(json.loads(payload))
                continue
            keeper.tick(payload)
            if time.monotonic() - committed_s >= _COMMIT_S:
                committed_s = time.monotonic()
                keeper.commit(functools.partial(_report, channel))
        keeper.finish()
        problem = keeper.problem
    _report(channel, problem)


def _report(channel: socket.socket, problem: str) -> None:
    with contextlib.suppress(OSError):
        channel.sendall(json.dumps(problem).encode() + b"\n")
