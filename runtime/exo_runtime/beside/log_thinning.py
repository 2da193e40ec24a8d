"""Thins the log of a run that is left disarmed, which would otherwise fill the card."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

from exo_runtime.beside.log_writer import LogWriter, tick_time_s

_EVERY_S = 1.0
_LEAD_S = 10.0  # kept whole before each event, so that filters have settled when a replay reaches it


class IdleThinner:
    """Stands before a writer. After `idle_s` with no torque and no event, it passes one tick a second."""

    def __init__(self, writer: LogWriter, idle_s: float) -> None:
        self._writer, self._idle_s = writer, idle_s
        self._held: deque[bytes] = deque()
        self._idle_from_s = self._passed_s = 0.0
        self._told = False

    def tick(self, row: bytes) -> None:
        time_s = tick_time_s(row)
        if not time_s - self._idle_from_s > self._idle_s:
            self._writer.tick(row)
            return
        self._held.append(row)
        while time_s - (oldest_s := tick_time_s(self._held[0])) > _LEAD_S:
            oldest = self._held.popleft()
            if oldest_s - self._passed_s >= _EVERY_S:
                self._passed_s = oldest_s
                self._writer.tick(oldest)
                self._tell(oldest_s)

    def event(self, event: Mapping[str, Any]) -> None:
        while self._held:
            self._writer.tick(self._held.popleft())
        self._writer.event(event)
        if event["event"] == "state":
            self._idle_from_s = event["time_s"] if event["state"] in ("off", "fault") else math.inf
        else:
            self._idle_from_s = max(self._idle_from_s, event["time_s"])

    def _tell(self, time_s: float) -> None:
        if not self._told:
            self._told = True
            message = "while disarmed the log keeps one tick a second, so a replay from here on may differ slightly"
            self._writer.event({"event": "note", "about": "log", "message": message, "time_s": time_s})
