"""Recorders in the loop's own process, since nothing can be late on the virtual clock."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from exo_rig.virtual.faulty import Faulty
from exo_runtime.logs.keeper import LogKeeper
from exo_runtime.logs.reader import Log
from exo_runtime.logs.recorder import DEAD, create_log, try_writing
from exo_runtime.processes.outbox import ROW_START

_COMMIT_S = 10.0
_VALUE_BYTES = 8


def _as_logged(body: Mapping[str, Any]) -> dict[str, Any]:
    logged: dict[str, Any] = json.loads(json.dumps(body, default=str))
    return logged


class _Recorder(Faulty):
    FAULTS = ("killed",)
    problem, alive = "", True

    def look(self) -> None:
        if self.fault:
            self.problem, self.alive = DEAD, False


class FileRecorder(_Recorder):
    """It writes the log, and tells the terminal, as the recorder's process does."""

    def __init__(self) -> None:
        self._descriptor, self._committed_s = -1, 0.0
        self._keeper: LogKeeper | None = None

    def open(self, path: Path) -> None:
        self._descriptor = create_log(path)
        self.problem = try_writing(self._descriptor)

    def begin(self, header: Mapping[str, Any], signals: Sequence[str]) -> None:
        self._keeper = LogKeeper(self._descriptor, _as_logged(header), signals)

    def event(self, event: Mapping[str, Any]) -> None:
        if self._keeper and self.alive:
            self._keeper.event(_as_logged(event))

    def tick(self, packed: bytes, now_s: float) -> None:
        if self._keeper and self.alive:
            self._keeper.tick(packed[ROW_START:])
            if now_s - self._committed_s >= _COMMIT_S:
                self._committed_s = now_s
                self._keeper.commit(self._hear)

    def close(self) -> None:
        if self._keeper:
            self._keeper.finish()
            self._hear(self._keeper.problem)
        if self._descriptor >= 0:
            os.close(self._descriptor)

    def _hear(self, problem: str) -> None:
        self.problem = self.problem or problem


class MemoryRecorder(_Recorder):
    """It writes no file and says nothing. For a long run, name the signals to `keep`."""

    def __init__(self, keep: Sequence[str] = ()) -> None:
        self._signals, self._rows = tuple(keep), bytearray()
        self._spans = [slice(ROW_START, None)]
        self._header: dict[str, Any] = {}
        self.events: list[dict[str, Any]] = []

    def open(self, path: Path) -> None:
        """There is no file."""

    def begin(self, header: Mapping[str, Any], signals: Sequence[str]) -> None:
        starts = [ROW_START + _VALUE_BYTES * signals.index(name) for name in self._signals]
        self._spans = [slice(start, start + _VALUE_BYTES) for start in starts] or self._spans
        self._header, self._signals = _as_logged(header), self._signals or tuple(signals)

    def event(self, event: Mapping[str, Any]) -> None:
        self.events.append(_as_logged(event))

    def tick(self, packed: bytes, now_s: float) -> None:
        for span in self._spans:
            self._rows += packed[span]

    def close(self) -> None:
        """Its log stays."""

    def log(self) -> Log:
        """So far."""
        rows = np.frombuffer(bytes(self._rows), "<f8").reshape(-1, len(self._signals))
        return Log(Path("the simulation"), self._header, self._signals, rows, list(self.events), damaged=False)
