"""The recorders of the virtual clock: one writes an ordinary log, and one keeps it in memory."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from exo_rig.virtual.mishap import Faulty
from exo_runtime.logs.recorder import DEAD, RecorderProcess
from exo_runtime.processes.outbox import ROW_START
from exo_runtime.readers.log import Log

_PATIENCE_S = 60.0
_BATCH_S = 0.5  # each batch wakes a process, which is a large part of a virtual tick
_VALUE_BYTES = 8


def _as_logged(body: Mapping[str, Any]) -> dict[str, Any]:
    logged: dict[str, Any] = json.loads(json.dumps(body, default=str))
    return logged


class FileRecorder(RecorderProcess, Faulty):
    """The recorder's real process. The clock waits for it, so that no tick is dropped."""

    FAULTS = ("killed",)

    def inject(self, fault: str) -> None:
        if fault == "killed":
            self._process.kill()
            self._process.wait()

    def begin(self, header: Mapping[str, Any], signals: Sequence[str]) -> None:
        super().begin(header, signals)
        self._channel.settimeout(_PATIENCE_S)
        self._batch_s = _BATCH_S


class MemoryRecorder(Faulty):
    """It writes no file and says nothing. For a long run, name the signals to `keep`."""

    FAULTS = ("killed",)
    problem, alive = "", True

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

    def look(self) -> None:
        if self.fault:
            self.problem, self.alive = DEAD, False

    def close(self) -> None:
        """Its log stays."""

    def log(self) -> Log:
        """So far."""
        rows = np.frombuffer(bytes(self._rows), "<f8").reshape(-1, len(self._signals))
        return Log(Path("the simulation"), self._header, self._signals, rows, list(self.events), damaged=False)
