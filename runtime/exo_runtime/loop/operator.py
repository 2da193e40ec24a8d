"""The person at the terminal, and the signals that end a run."""

import asyncio
import contextlib
import os
import signal
import sys
from collections.abc import Iterator

HELP = "Enter stops the torque; type arm to bring it back, or quit."
_ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)
_WORDS = ("arm", "stop", "quit")
_STDIN = 0


class Operator:
    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop, self._typed = loop, b""
        self.words: list[str] = []  # typed and not yet acted on
        self.ending = ""  # why the run should end
        self.present = False  # whether anyone could still type "arm"

    @contextlib.contextmanager
    def listening(self, keyboard: bool) -> Iterator["Operator"]:
        with contextlib.ExitStack() as undo:
            for number in _ENDING_SIGNALS:
                undo.callback(signal.signal, number, signal.signal(number, self._on_signal))
            # A background job that reads its terminal would otherwise be frozen.
            undo.callback(signal.signal, signal.SIGTTIN, signal.signal(signal.SIGTTIN, signal.SIG_IGN))
            if keyboard and sys.__stdin__ is not None:
                self.present = True
                self._loop.add_reader(_STDIN, self._read)
                undo.callback(self._loop.remove_reader, _STDIN)
            yield self

    def _on_signal(self, number: int, _frame: object) -> None:
        self.ending = self.ending or signal.Signals(number).name

    def _read(self) -> None:
        try:
            chunk = os.read(_STDIN, 256)
        except OSError:
            chunk = b""
        if not chunk:  # the end of input is no stop: services and scripts have none
            self.present = False
            self._loop.remove_reader(_STDIN)
        *lines, self._typed = (self._typed[-256:] + chunk).split(b"\n")
        words = [line.decode(errors="replace").strip().lower() for line in lines]
        if os.isatty(_STDIN):  # whatever else a person types in a hurry means stop
            self.words += [word if word in _WORDS else "stop" for word in words]
        else:
            self.words += [word for word in words if word in _WORDS]
