"""How `exoloop tell` reaches a run: a Unix socket, named for its process, in a folder that only its user can enter."""

import contextlib
import json
import os
import socket
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from exo_runtime.errors import CheckError, InputError

FOLDER_VARIABLE = "EXOLOOP_SOCKET_DIR"
_PATIENCE_S = 4.0


def socket_folder() -> Path:
    """Not XDG_RUNTIME_DIR or TMPDIR, which differ between a service and a login."""
    return Path(os.environ.get(FOLDER_VARIABLE) or f"/tmp/exoloop-{os.geteuid()}")


@contextlib.contextmanager
def _socket_path(pid: int) -> Iterator[Path]:
    """By way of a descriptor: the folder that was checked is the one that is used, and the path is short enough."""
    folder = socket_folder()
    folder.mkdir(0o700, parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        facts = os.fstat(descriptor)
        if facts.st_uid != os.geteuid() or facts.st_mode & 0o022:
            raise InputError(f"other users can write to {folder}; remove it, or name another in {FOLDER_VARIABLE}")
        yield Path(f"/proc/self/fd/{descriptor}/{pid}.sock")
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def listen(pid: int) -> Iterator[socket.socket]:
    listener = socket.socket(socket.AF_UNIX)
    with _socket_path(pid) as path:
        path.unlink(missing_ok=True)  # of a killed run that had this number
        listener.bind(str(path))
        try:
            path.chmod(0o600)
            listener.listen()
            yield listener
        finally:
            path.unlink(missing_ok=True)


def _connect(pid: int) -> socket.socket:
    with _socket_path(pid) as path, contextlib.ExitStack() as undo:
        link = undo.enter_context(socket.socket(socket.AF_UNIX))
        link.settimeout(_PATIENCE_S)
        link.connect(str(path))
        undo.pop_all()
    return link


def listening_runs() -> list[int]:
    """Their process ids."""
    found = []
    for pid in sorted(int(path.stem) for path in socket_folder().glob("*.sock") if path.stem.isdecimal()):
        with contextlib.suppress(OSError), _connect(pid):
            found.append(pid)
    return found


def ask(pid: int, target: str, body: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """One request, as the page would make it. Raises CheckError if it is refused or not answered."""
    content = json.dumps(body).encode() if body else b""
    head = f"{'POST' if body else 'GET'} {target} HTTP/1.1\r\nContent-Length: {len(content)}\r\n\r\n"
    try:
        with _connect(pid) as link, link.makefile("rb") as stream:
            link.sendall(head.encode() + content)
            answer: dict[str, Any] = json.loads(stream.read().partition(b"\r\n\r\n")[2])
    except (OSError, ValueError):
        raise CheckError(f"run {pid} does not answer; if its torque may be on, cut the power") from None
    if "error" in answer:
        raise CheckError(answer["error"])
    return answer
