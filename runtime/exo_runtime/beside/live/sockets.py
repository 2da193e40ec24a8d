"""How `exoloop tell` talks to a run."""

import contextlib
import json
import socket
from collections.abc import Iterator, Mapping
from typing import Any

from exo_runtime.errors import CheckError
from exo_runtime.processes.sockets import COMMANDS, FOLDER_VARIABLE, STOP, bound, connect, socket_folder

__all__ = ["FOLDER_VARIABLE", "ask", "listen", "listening_runs", "socket_folder", "tell_the_loop"]

_PATIENCE_S = 4.0
_SILENT = "run {} does not answer; if its torque may be on, cut the power"


@contextlib.contextmanager
def listen(pid: int) -> Iterator[socket.socket]:
    with bound(pid, COMMANDS) as listener:
        listener.listen()
        yield listener


def listening_runs() -> list[int]:
    """Their process ids."""
    found = set()
    for path in socket_folder().glob("*"):
        if path.stem.isdecimal() and path.suffix in (COMMANDS, STOP):
            with contextlib.suppress(OSError), connect(int(path.stem), path.suffix, _PATIENCE_S):
                found.add(int(path.stem))
    return sorted(found)


def ask(pid: int, target: str, body: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """One request, as the page would make it. Raises CheckError if it is refused or not answered."""
    content = json.dumps(body).encode() if body else b""
    head = f"{'POST' if body else 'GET'} {target} HTTP/1.1\r\nContent-Length: {len(content)}\r\n\r\n"
    try:
        with connect(pid, COMMANDS, _PATIENCE_S) as link, link.makefile("rb") as stream:
            link.sendall(head.encode() + content)
            answer: dict[str, Any] = json.loads(stream.read().partition(b"\r\n\r\n")[2])
    except (FileNotFoundError, ConnectionRefusedError):
        raise CheckError(
            f"cannot reach the run with process ID {pid}: either it has ended, or it accepts only `exoloop tell "
            "stop` and `exoloop tell quit`"
        ) from None
    except (OSError, ValueError):
        raise CheckError(_SILENT.format(pid)) from None
    if "error" in answer:
        raise CheckError(answer["error"])
    return answer


def tell_the_loop(pid: int, word: str) -> dict[str, Any]:
    """A stop or a quit that needs no live view. Returns the `state` and `time_s` once the motors are released."""
    try:
        with connect(pid, STOP, _PATIENCE_S) as link:
            link.bind("")  # so that it can be answered
            link.send(word.encode())
            return dict(json.loads(link.recv(4096)))
    except (OSError, ValueError):
        raise CheckError(_SILENT.format(pid)) from None
