"""Installs and restarts a release's units where that is allowed, and otherwise says how."""

import os
import shlex
import shutil
import subprocess
import time
from pathlib import Path

from exo_export.flash.remote.store import file_sha256
from exo_export.flash.remote.wire import RefusedError

_USUAL_FOLDER = Path("/etc/systemd/system")
_START_S = 180  # TensorRT builds its engine before the server listens


def execute(*command: object, timeout_s: float = 60) -> "tuple[int, str, str]":
    """The exit status, the output and the errors."""
    words, pipe = list(map(str, command)), subprocess.PIPE
    try:
        done = subprocess.run(words, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, timeout=timeout_s)
    except (OSError, subprocess.TimeoutExpired) as error:
        return 127, "", str(error)
    return done.returncode, done.stdout.decode(errors="replace"), done.stderr.decode(errors="replace").strip()


def _command_line(*command: object) -> str:
    return " ".join(shlex.quote(str(word)) for word in command)


def _start_lines(unit: Path) -> "list[bytes]":
    return [line for line in unit.read_bytes().splitlines() if line.startswith(b"ExecStart=")]


class Service:
    """`units` are files in `release`. The last is the program, and the others prepare for it."""

    def __init__(self, root: Path, release: Path, units: "list[str]", folder: "str | None", wanted: bool) -> None:
        self._script, self._release, self._units, self._name = root / "current" / "service", release, units, units[-1]
        self._chosen = Path(folder).expanduser().absolute() if folder and wanted else None
        self._folder = self._chosen or _USUAL_FOLDER
        self._managed = wanted and str(self._folder) in execute("systemctl", "show", "-pUnitPath", "--value")[1].split()
        self._sudo = ["sudo", "-n"] if os.geteuid() else []
        self._allowed = self._managed and not execute(*self._sudo, "systemctl", "--version")[0]
        self.to_run: list[str] = []
        self.problem = ""
        installed = self._folder / self._name
        # That one may be armed, under locks that this flash does not hold.
        if self._managed and installed.exists() and _start_lines(installed) != _start_lines(release / self._name):
            fix = "give that folder as --root, or disable and remove that service, or add --no-service"
            raise RefusedError(f"{installed} runs an exoloop that is installed in another folder; {fix}", True)

    def stop(self) -> None:
        """Before the switch, so that it is the old release that lets go of its motors."""
        if self._allowed and (self._folder / self._name).exists():
            status, _, errors = execute(*self._sudo, "systemctl", "stop", self._name)
            if status and self._active():
                raise RefusedError(f"{self._name} would not stop: {errors}")
        if self._allowed:
            # A run that was started by hand may be armed, and setting up CAN would take its bus down.
            status, _, errors = execute("/bin/sh", self._release / "service", "free")
            if status:
                raise RefusedError(f"{self._name} is stopped, and cannot start: {errors}")

    def install(self, start: bool) -> str:
        """Returns what became of it: running, failed, enabled, or manual if that is left to a person."""
        if not self._managed:
            if self._chosen:
                self._chosen.mkdir(parents=True, exist_ok=True)
                for name in self._units:
                    shutil.copyfile(self._release / name, self._chosen / name)
            self.to_run += [_command_line(self._script, "run")] * start
            return "manual"
        for command in self._commands(start):
            if not self._allowed or self.problem:
                self.to_run.append(_command_line("sudo", *command))
                continue
            status, _, errors = execute(*self._sudo, *command)
            if status and command[1] != "reset-failed":
                self.problem = f"`{_command_line(*command)}` failed: {errors}"
        if not self._allowed:
            return "manual"
        if start and not self.problem and not self._comes_up():
            journal = execute(*self._sudo, "journalctl", "-u", self._name, "-n", "8", "-o", "cat", "--no-pager")[1]
            self.problem = f"{self._name} did not come up:\n{journal.strip()}"
        return "failed" if self.problem else "running" if start else "enabled"

    def _commands(self, start: bool) -> "list[tuple[object, ...]]":
        changed = [
            name for name in self._units if file_sha256(self._release / name) != file_sha256(self._folder / name)
        ]
        commands: list[tuple[object, ...]] = [
            ("install", "-m644", self._release / name, self._folder) for name in changed
        ]
        commands += [("systemctl", "daemon-reload"), ("systemctl", "enable", self._name)]
        # Anew, since the links to adapters that it no longer uses must go.
        commands += [("systemctl", "reenable", name) for name in self._units[:-1]]
        if not self._allowed:
            commands.append(("systemctl", "stop", self._name))
        # A CAN interface is taken down only if its settings have changed.
        commands += [("systemctl", "restart" if name in changed else "start", name) for name in self._units[:-1]]
        return commands + [("systemctl", "reset-failed", self._name), ("systemctl", "start", self._name)] * start

    def _active(self) -> bool:
        return not execute("systemctl", "is-active", "--quiet", self._name)[0]

    def _comes_up(self) -> bool:
        deadline_s = time.monotonic() + _START_S
        while self._active() and time.monotonic() < deadline_s:
            process = execute("systemctl", "show", "-pMainPID", "--value", self._name)[1].strip()
            if not execute("/bin/sh", self._script, "answers", process)[0]:
                return self._active()
            time.sleep(1)
        return False
