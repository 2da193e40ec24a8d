"""The recorder's work: it writes the log, stores the motors' heat, and tells the operator what happens."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from exo_runtime.logs.announce import announce
from exo_runtime.logs.heat import HeatKeeper
from exo_runtime.logs.idle import IdleThinner
from exo_runtime.logs.writer import LogWriter, tick_time_s


class LogKeeper:
    def __init__(self, descriptor: int, header: Mapping[str, Any], signals: Sequence[str]) -> None:
        self._writer = LogWriter(descriptor, header, signals)
        self._thinner = IdleThinner(self._writer, header.get("log_idle_s") or math.inf)
        path = header.get("heat_file")
        self._heat = HeatKeeper(Path(path), list(signals), header["device"]["guard"]["ambient_c"]) if path else None
        self._row = b""
        self.problem = ""

    def event(self, event: Mapping[str, Any]) -> None:
        self._thinner.event(event)
        announce(event)

    def tick(self, row: bytes) -> None:
        self._row = row
        self._thinner.tick(row)

    def commit(self, report: Callable[[str], None]) -> None:
        """Call after a tick. `report` tells the loop of a problem, before the operator is told."""
        if self._heat:
            self._heat.keep(self._row)
        if self.problem:
            return
        self._writer.commit()
        self.problem = self._writer.problem
        if self.problem:
            report(self.problem)
            message = f"{self.problem}; control goes on without it, but cannot be armed again"
            announce({"event": "warning", "message": message, "time_s": tick_time_s(self._row)})

    def finish(self) -> None:
        self._writer.finish()
        self.problem = self._writer.problem
        if self._heat and self._row:
            self._heat.keep(self._row, last=True)
