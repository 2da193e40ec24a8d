"""The person at the terminal or at `exoloop tell stop`, and the signals that end a run."""

import asyncio
import contextlib
import json
import os
import select
import signal
import socket
import sys
from collections.abc import Callable, Iterator

from exo_runtime.loop.keyboard import STDIN, Keyboard
from exo_runtime.pipeline.commands import Command
from exo_runtime.processes.sockets import STOP, bound

HELP = "Enter stops the torque. Type arm to bring it back, level 0.5, mode NAME, set NAME=VALUE, mark TEXT, or quit."
_ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)


class Operator:
    def __init__(self) -> None:
        self._outputs = select.poll()
        self._stoppers: list[tuple[socket.socket, bytes]] = []  # each `tell` that awaits its answer
        self.keyboard = Keyboard()
        self.commands: list[Command] = []  # given and not yet acted on
        self.ending = ""  # why the run should end
        self.present = False  # whether anyone could still type

    @contextlib.contextmanager
    def catching_signals(self) -> Iterator[None]:
        with contextlib.ExitStack() as undo:
            for number in _ENDING_SIGNALS:
                undo.callback(signal.signal, number, signal.signal(number, self.on_signal))
            yield

    @contextlib.contextmanager
    def listening(self, loop: asyncio.AbstractEventLoop, clock: Callable[[], float], keyboard: bool) -> Iterator[None]:
        with contextlib.ExitStack() as undo:
            undo.enter_context(self.catching_signals())
            for number in (signal.SIGTTIN, signal.SIGTTOU):  # or its terminal would freeze a background job
                undo.callback(signal.signal, number, signal.signal(number, signal.SIG_IGN))
            for descriptor, stream in ((1, sys.__stdout__), (2, sys.__stderr__)):
                if stream is not None:
                    self._outputs.register(descriptor, 0)  # which leaves errors and hang-ups
            stops = undo.enter_context(undo.enter_context(bound(os.getpid(), STOP)))
            stops.setblocking(False)
            loop.add_reader(stops, self._hear_stop, stops)
            undo.callback(loop.remove_reader, stops)
            if keyboard and sys.__stdin__ is not None:
                self.present = True
                undo.enter_context(self.keyboard.key_by_key())
                loop.add_reader(STDIN, self._read, loop, clock)
                undo.callback(loop.remove_reader, STDIN)
            yield

    def reader_has_gone(self) -> bool:
        """True once for each output that loses its reader. Whoever arms after that does so by another way."""
        gone = self._outputs.poll(0)
        for descriptor, _ in gone:
            self._outputs.unregister(descriptor)
        return bool(gone)

    def confirm_stop(self, state: str, time_s: float) -> None:
        """Call while there is no torque."""
        while self._stoppers:
            stops, address = self._stoppers.pop()
            with contextlib.suppress(OSError):  # it has given up
                stops.sendto(json.dumps({"state": state, "time_s": time_s}).encode(), address)

    def on_signal(self, number: int, _frame: object = None) -> None:
        self.ending = self.ending or signal.Signals(number).name

    def _hear_stop(self, stops: socket.socket) -> None:
        with contextlib.suppress(OSError):
            word, address = stops.recvfrom(64)
            self.commands.append({"do": "quit" if word == b"quit" else "stop", "from": "exoloop tell"})
            if address:
                self._stoppers.append((stops, address))

    def _read(self, loop: asyncio.AbstractEventLoop, clock: Callable[[], float]) -> None:
        try:
            chunk = os.read(STDIN, 256)
        except OSError:
            chunk = b""
        if not chunk:  # the end of input is no stop: services and scripts have none
            self.present = False
            loop.remove_reader(STDIN)
        self.commands += self.keyboard.hear(chunk, clock())
