"""Lines from standard input. Enter must always be able to stop, so whatever is not plainly a command is a stop."""

import contextlib
import os
import termios
from collections.abc import Iterator

from exo_runtime.pipeline.commands import Command, read_command

STDIN = 0
_FORGOTTEN_S = 2.0  # text that has waited this long for its Enter is not what the Enter is for
_ERASE, _ERASE_LINE, _END = b"\b\x7f", 0x15, 0x04
_LONGEST_LINE = 4096
_STOP = {"do": "stop"}


class Keyboard:
    """It reads no clock. `armed_s` is when the device was last armed or gave torque, which the loop keeps up."""

    def __init__(self) -> None:
        self._line, self._begun_s, self._typed_s = bytearray(), 0.0, 0.0
        self._echo: int | None = None
        self.armed_s = float("-inf")

    @contextlib.contextmanager
    def key_by_key(self) -> Iterator[None]:
        """A terminal would keep a half-typed line to itself, and with it the time at which it was typed."""
        with contextlib.ExitStack() as undo:
            with contextlib.suppress(OSError, termios.error):
                if os.isatty(STDIN) and not _in_the_background():
                    before, mode = termios.tcgetattr(STDIN), termios.tcgetattr(STDIN)
                    mode[3] &= ~(termios.ICANON | termios.ECHOCTL)
                    mode[6][termios.VMIN], mode[6][termios.VTIME] = 1, 0
                    termios.tcsetattr(STDIN, termios.TCSANOW, mode)
                    undo.callback(_restore, before)
                    self._echo = os.open(os.ttyname(STDIN), os.O_WRONLY | os.O_NONBLOCK | os.O_NOCTTY)
                    undo.callback(os.close, self._echo)
            yield

    def hear(self, chunk: bytes, now_s: float) -> list[Command]:
        """An empty chunk is the end of input. That is no stop, unless it cuts a line short."""
        commands: list[Command] = []
        if not chunk and self._line.strip():
            command = read_command(self._line.decode(errors="replace"))
            if not command:
                commands.append(_STOP)
            elif command["do"] in ("stop", "quit"):
                commands.append(command)
        for key in chunk:
            if key == ord("\n"):
                commands.append(self._enter(now_s))
            elif key in _ERASE or key == _ERASE_LINE:
                self._erase(len(self._line) if key == _ERASE_LINE else 1)
            elif key not in (_END, ord("\r")) and len(self._line) < _LONGEST_LINE:
                if not self._line:
                    self._begun_s = now_s
                self._typed_s = now_s
                self._line.append(key)
        return commands

    def _enter(self, now_s: float) -> Command:
        command = read_command(self._line.decode("utf-8-sig", "replace"))
        self._line = bytearray()
        if not command or (now_s - self._typed_s > _FORGOTTEN_S and command["do"] != "quit"):
            return _STOP
        # An arm that was begun under torque was not meant for the stop or the fault that has come since.
        return _STOP if command["do"] == "arm" and self._begun_s < now_s and self._begun_s <= self.armed_s else command

    def _erase(self, count: int) -> None:
        text = self._line.decode(errors="ignore")
        self._line = bytearray(text[:-count].encode())
        if self._echo is not None:
            with contextlib.suppress(OSError):
                os.write(self._echo, b"\b \b" * min(count, len(text)))


def _in_the_background() -> bool:
    with contextlib.suppress(OSError):  # it is not our controlling terminal
        return os.tcgetpgrp(STDIN) != os.getpgrp()
    return False


def _restore(mode: list[int | list[bytes | int]]) -> None:
    with contextlib.suppress(termios.error):  # it may have hung up
        termios.tcsetattr(STDIN, termios.TCSANOW, mode)
