"""The far end of the conversation: lines of JSON each way, and the bytes of files coming in."""

import contextlib
import json
import os
import signal
import sys
from pathlib import Path
from typing import Any

MARK = b"exoloop-agent "  # tells our lines from whatever a login script prints
_SILENCE_S = 30
_CHUNK_BYTES = 1 << 16


class RefusedError(Exception):
    """Nothing was switched."""

    def __init__(self, message: str, bad_input: bool = False) -> None:
        super().__init__(message)
        self.bad_input = bad_input


def say(**message: Any) -> None:
    """A lost connection is no error here: a switch that has begun must finish."""
    line = b"\n" + MARK + json.dumps(message).encode() + b"\n"
    with contextlib.suppress(OSError):
        while line:
            line = line[os.write(1, line) :]


def _give_up(*_: object) -> None:
    raise RefusedError("the connection was lost")


def _read(size: int = 0, patience_s: int = _SILENCE_S) -> bytes:
    """A dead network sends no end of file, and must not keep the device from arming for ever."""
    signal.signal(signal.SIGALRM, _give_up)
    signal.alarm(patience_s)
    try:
        data = sys.stdin.buffer.read(size) if size else sys.stdin.buffer.readline()
    finally:
        signal.alarm(0)
    if len(data) < size or not (size or data.endswith(b"\n")):
        _give_up()
    return data


def hear(patience_s: int = _SILENCE_S) -> Any:
    return json.loads(_read(patience_s=patience_s).decode())


def receive(path: Path) -> None:
    left = hear()["bytes"]
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        while left:
            left -= file.write(_read(min(left, _CHUNK_BYTES)))
