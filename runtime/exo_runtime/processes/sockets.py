"""How one user's exoloop processes find each other: Unix sockets named by process ID, in a folder of their own."""

import contextlib
import os
import socket
from collections.abc import Iterator
from pathlib import Path

from exo_runtime.errors import InputError

FOLDER_VARIABLE = "EXOLOOP_SOCKET_DIR"
COMMANDS, STOP = ".sock", ".stop"  # the live view serves the first, and the loop itself reads the second
PROMPTS = ".prompts"  # of whoever listens to `exoloop calibrate`


def socket_folder() -> Path:
    """Not XDG_RUNTIME_DIR or TMPDIR, which differ between a service and a login."""
    return Path(os.environ.get(FOLDER_VARIABLE) or f"/tmp/exoloop-{os.geteuid()}")


def listeners(ending: str) -> list[int]:
    """The IDs of the processes that have such a socket. Some may have been killed since."""
    with contextlib.suppress(OSError):
        return [int(path.stem) for path in socket_folder().glob(f"*{ending}") if path.stem.isdecimal()]
    return []


@contextlib.contextmanager
def _socket_path(pid: int, ending: str) -> Iterator[Path]:
    """By way of a descriptor: the folder that was checked is the one that is used, and the path is short enough."""
    folder = socket_folder()
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; name another in {FOLDER_VARIABLE}") from None
    try:
        facts = os.fstat(descriptor)
        if facts.st_uid != os.geteuid() or facts.st_mode & 0o022:
            raise InputError(
                f"other users can write to {folder}; exoloop keeps the sockets that command its runs there, so "
                f"remove that folder, or name a private folder in the environment variable {FOLDER_VARIABLE}"
            )
        yield Path(f"/proc/self/fd/{descriptor}/{pid}{ending}")
    finally:
        os.close(descriptor)


def _socket(ending: str) -> socket.socket:
    return socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM if ending == STOP else socket.SOCK_STREAM)


@contextlib.contextmanager
def bound(pid: int, ending: str) -> Iterator[socket.socket]:
    """The caller closes the socket."""
    listener = _socket(ending)
    with _socket_path(pid, ending) as path:
        path.unlink(missing_ok=True)  # of a killed run that had this number
        listener.bind(str(path))
        try:
            path.chmod(0o600)
            yield listener
        finally:
            path.unlink(missing_ok=True)


def connect(pid: int, ending: str, patience_s: float) -> socket.socket:
    with _socket_path(pid, ending) as path, contextlib.ExitStack() as undo:
        link = undo.enter_context(_socket(ending))
        link.settimeout(patience_s)
        link.connect(str(path))
        undo.pop_all()
    return link
