"""Starts the processes that work beside the loop."""

import socket
import subprocess
import sys
from collections.abc import Sequence
from typing import Protocol


class ByteStream(Protocol):
    """A stream to another process or computer, with the calls and errors of a socket that never blocks."""

    def send(self, data: bytes, /) -> int: ...

    def recv(self, most_bytes: int, /) -> bytes: ...

    def close(self) -> None: ...


def spawn(module: str, keep: Sequence[int] = ()) -> tuple["subprocess.Popen[bytes]", socket.socket]:
    """Run `module.main(channel)`, and return the process and our end of the channel.

    It gets a session of its own, so that signals to our process group or terminal do not reach it, and our
    import path, so that it runs the very code that we do. `keep` are descriptors for it to inherit.
    """
    ours, theirs = socket.socketpair()
    with theirs:
        code = (
            f"import sys, socket; sys.path[:] = {sys.path!r}; "
            f"from {module} import main; main(socket.socket(fileno={theirs.fileno()}))"
        )
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", code, module],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=[theirs.fileno(), *keep],
            start_new_session=True,
        )
    return process, ours


def reap(process: "subprocess.Popen[bytes] | subprocess.Popen[str]", patience_s: float) -> None:
    """Wait for a process to end, and end it if it does not."""
    try:
        process.wait(patience_s)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
