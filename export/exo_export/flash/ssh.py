"""One connection through the system's ssh to the agent in `remote/`.

The far shell sees one fixed command and the quoted name of Python. All else travels as JSON on standard input.
"""

import contextlib
import inspect
import json
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from exo_export.flash.remote import agent, store, systemd, wire
from exo_runtime.command import progress
from exo_runtime.errors import CheckError, InputError

_HOST = re.compile(r"(?P<user>\w[\w.-]*@)?(?:(?P<name>\w[\w.-]*)|\[(?P<ipv6>[\w:.%]+)\])(?::(?P<port>\d{1,5}))?", re.A)
_BOOT = "import json, sys; exec(json.loads(sys.stdin.buffer.readline().decode()))"
_LOAD = """
for name, source in {sources!a}:
    module = sys.modules[name] = type(sys)(name)
    exec(compile(source, name, "exec"), vars(module))
module.main()
"""
_PATIENCE = ("ConnectTimeout=10", "ServerAliveInterval=5", "ServerAliveCountMax=4")
_SSH_FAILED, _NOT_FOUND = 255, 127


@dataclass(frozen=True)
class SshTarget:
    """A computer, and how to reach it over SSH."""

    host: str  # [USER@]HOST[:PORT], or a name from ssh's configuration
    port: int | None = None
    identity: Path | None = None
    config: Path | None = None
    options: Sequence[str] = ()  # as for `ssh -o`
    python: str = "python3"

    def command(self) -> list[str]:
        """The ssh command line, up to and including the destination."""
        if not (given := _HOST.fullmatch(self.host)):
            raise InputError(f"--host {self.host!r}: write [USER@]HOST[:PORT], such as pi@raspberrypi.local")
        if given["port"] and self.port not in (None, int(given["port"])):
            raise InputError(f"--host {self.host} and --port {self.port} disagree; give the port once")
        for path in (self.identity, self.config):
            if path and not path.exists():
                raise InputError(f"{path} is missing")
        flags = [("-p", self.port or given["port"]), ("-i", self.identity), ("-F", self.config)]
        flags += [("-o", option) for option in self.options]
        words = [word for flag, value in flags if value for word in (flag, str(value))]
        return ["ssh", *words, (given["user"] or "") + (given["name"] or given["ipv6"])]


class Connection:
    def __init__(self, target: SshTarget, process: "subprocess.Popen[bytes]", errors: IO[bytes]) -> None:
        assert process.stdin
        assert process.stdout
        self._target, self._process, self._errors = target, process, errors
        self._out, self._in = process.stdin, process.stdout
        self._reached = self._committed = False

    def say(self, message: object, payload: bytes = b"") -> None:
        with contextlib.suppress(OSError):  # the next `hear` finds out why
            self._out.write(json.dumps(message).encode() + b"\n" + payload)
            self._out.flush()

    def commit(self) -> None:
        self._committed = True
        self.say({"switch": True})

    def hear(self, key: str) -> Any:
        for line in self._in:
            if not line.startswith(wire.MARK) or not line.endswith(b"\n"):
                continue
            message, self._reached = json.loads(line.removeprefix(wire.MARK)), True
            if "refused" in message:
                kind = InputError if message["bad_input"] else CheckError
                raise kind(f"{self._target.host} keeps its release: {message['refused']}")
            if key in message:
                return message[key]
            progress(message["progress"])
        raise self._why_it_ended()

    def close(self) -> None:
        """Waits for the agent to end, so that its locks are free when we return."""
        with contextlib.suppress(OSError):
            self._out.close()
        self._process.wait()
        self._in.close()

    def _why_it_ended(self) -> Exception:
        host, status = self._target.host, self._process.wait()
        self._errors.seek(0)
        lines = self._errors.read().decode(errors="replace").strip().splitlines()
        said = lines[-1].strip() if lines else f"exit status {status}"
        if self._committed:
            return CheckError(
                f"lost contact with {host} ({said}); it now has either the old version or the new one, complete in "
                "both cases; run `exoloop flash` again"
            )
        if self._reached:
            return CheckError(f"lost contact with {host} ({said}); its installed version is unchanged, so try again")
        if status == _SSH_FAILED:
            return InputError(f"cannot log in to {host} ({said}); get `{shlex.join(self._target.command())}` to work")
        fix = "install it there, or give --python" if status == _NOT_FOUND else "it must be Python 3.6 or later"
        return InputError(f"{host} cannot run {self._target.python} ({said}); {fix}")


@contextlib.contextmanager
def connect(target: SshTarget) -> Iterator[Connection]:
    """Host keys, passwords and agents are left to ssh, which asks at the terminal."""
    *start, destination = target.command()
    if not shutil.which("ssh"):
        raise InputError("flashing needs ssh; run: sudo apt install openssh-client")
    patience = [word for option in _PATIENCE for word in ("-o", option)]  # last, since the first value given counts
    # Without a locale, Python 3.6 takes file names to be ASCII. A login starts in the home folder.
    python = ["env", "LC_ALL=C.UTF-8", re.sub("^~/", "./", target.python), "-I", "-c", _BOOT]
    command = [*start, *patience, "-T", "--", destination, shlex.join(python)]
    sources = [(module.__name__, inspect.getsource(module)) for module in (wire, store, systemd, agent)]
    with tempfile.TemporaryFile() as errors:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors)
        connection = Connection(target, process, errors)
        try:
            connection.say(_LOAD.format(sources=sources))
            yield connection
        except KeyboardInterrupt:
            process.terminate()
            raise
        finally:
            connection.close()
