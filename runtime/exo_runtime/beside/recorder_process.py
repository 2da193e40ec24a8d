"""The recorder's own process: it writes the log, stores the motors' heat, and tells the operator what happens."""

import contextlib
import json
import math
import socket
import time
from pathlib import Path

from exo_runtime.beside.log_thinning import IdleThinner
from exo_runtime.beside.log_writer import LogWriter, tick_time_s
from exo_runtime.logs.announce import announce
from exo_runtime.logs.heat import HeatKeeper
from exo_runtime.processes.outbox import EVENT, end_with_the_loop, read_messages

_COMMIT_S = 0.25
_VIRTUAL_COMMIT_S = 10.0  # of the log's own time, so that a run on the virtual clock gives the same bytes each time


def main(channel: socket.socket) -> None:
    end_with_the_loop()
    _, descriptors, _, _ = socket.recv_fds(channel, 1, 1)
    messages, problem = read_messages(channel), ""
    if first := next(messages, None):
        start = json.loads(first[1])
        header, signals = start["header"], start["signals"]
        writer = LogWriter(descriptors[0], header, signals)
        thinner = IdleThinner(writer, header.get("log_idle_s") or math.inf)
        path = header.get("heat_file")
        keeper = HeatKeeper(Path(path), signals, header["device"]["guard"]["ambient_c"]) if path else None
        row, committed_s, virtual = b"", 0.0, header.get("clock") == "virtual"
        for kind, payload in messages:
            if kind == EVENT:
                thinner.event(event := json.loads(payload))
                announce(event)
                continue
            thinner.tick(row := payload)
            now_s = tick_time_s(row) if virtual else time.monotonic()
            if now_s - committed_s >= (_VIRTUAL_COMMIT_S if virtual else _COMMIT_S):
                committed_s = now_s
                _commit(writer, channel, tick_time_s(row))
                if keeper:
                    keeper.keep(row)
        writer.finish()
        if keeper and row:
            keeper.keep(row, last=True)
        problem = writer.problem
    _report(channel, problem)


def _commit(writer: LogWriter, channel: socket.socket, time_s: float) -> None:
    if writer.problem:
        return
    writer.commit()
    if writer.problem:
        _report(channel, writer.problem)
        message = f"{writer.problem}; the run continues without a log, but cannot be armed again"
        announce({"event": "warning", "message": message, "time_s": time_s})


def _report(channel: socket.socket, problem: str) -> None:
    with contextlib.suppress(OSError):
        channel.sendall(json.dumps(problem).encode() + b"\n")
