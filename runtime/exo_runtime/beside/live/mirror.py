"""The state of a run, as its ticks and events show it. One thread feeds it and another reads it."""

import json
import math
import threading
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exo_runtime.beside.live.layout import page_layout
from exo_runtime.contracts.signals import SIDES
from exo_runtime.contracts.storage import to_json

_PLOTTED_S, _PLOTTED_HZ = 8, 100
_TIMED_S = 5
_KEPT_EVENTS = 50


def _rounded(values: Iterable[float], digits: int) -> list[float | None]:
    return [round(value, digits) if math.isfinite(value) else None for value in values]


def _for_a_browser(facts: Mapping[str, Any]) -> dict[str, Any]:
    """It reads no NaN or infinity, such as the bounds of a parameter that has none."""
    return dict(json.loads(to_json(facts)))


def _describe(event: Mapping[str, Any]) -> str:
    """Empty for what need not be listed."""
    if event["event"] == "order" and event["do"] != "trip":
        values = [f"{name}={value:g}" for name, value in event.get("values", {}).items()]
        words = [
            event["do"],
            *(str(event[key]) for key in ("value", "name", "text", "reason") if key in event),
            *values[:3],
        ]
        return " ".join([*words, "…"] if len(values) > 3 else words)
    if event["event"] == "end":
        return "the run has ended"
    return str(event.get("message", "")) if event["event"] != "order" else ""


class Mirror:
    def __init__(self, header: Mapping[str, Any], signals: Sequence[str], personalising: bool = False) -> None:
        self.layout = _for_a_browser(page_layout(header, signals, personalising))
        self._lock = threading.Lock()
        self._started_s, self._rate_hz = header["started_monotonic_s"], header["device"]["rate_hz"]
        self._joints, self._slots = list(header["device"]["joints"]), {name: n for n, name in enumerate(signals)}
        self._plotted = np.array([self._slots[name] for name in self.layout["plotted"]])
        self._row: NDArray[np.float64] = np.full(len(signals), np.nan)
        self._points: deque[list[float | None]] = deque(maxlen=_PLOTTED_S * _PLOTTED_HZ)
        self._lateness_s: deque[float] = deque(maxlen=round(_TIMED_S * self._rate_hz))
        self._events: deque[dict[str, Any]] = deque(maxlen=_KEPT_EVENTS)
        self._due_tick = self._missed_ticks = self._event_count = 0
        self._plotted_index = -1
        self._notes: dict[str, Any] = {}
        self._parameters = {name: each["value"] for name, each in header["parameters"].items()}
        self._facts = {"state": "off", "fault": None, "level": 1.0, "mode": next(iter(header["modes"]), None)}
        self.time_s = 0.0
        self.waiting = dict.fromkeys(("wants_cost", "wants_answer", "paused"), False)  # personalisation, for a person

    def add_tick(self, row: NDArray[np.float64]) -> None:
        tick, time_s = int(row[self._slots["tick"]]), float(row[self._slots["time_s"]])
        with self._lock:
            self._row, self.time_s = row, time_s
            self._lateness_s.append(time_s - self._due_tick / self._rate_hz)
            self._missed_ticks += tick - self._due_tick
            self._due_tick = tick + 1
            if (index := int(tick * _PLOTTED_HZ / self._rate_hz)) > self._plotted_index:
                self._plotted_index = index
                self._points.append(_rounded(row[self._plotted].tolist(), 4))

    def add_event(self, event: Mapping[str, Any]) -> None:
        with self._lock:
            self._follow(event)
            if text := _describe(event):
                self._event_count += 1
                by = event.get("from") or event.get("by", "")
                self._events.append({"time_s": event["time_s"], "kind": event["event"], "text": text, "by": by})

    def _follow(self, event: Mapping[str, Any]) -> None:
        match event:
            case {"event": "state", "state": "waiting"}:
                self._facts.update(state="waiting", fault=None)
            case {"event": "state", "state": state}:
                self._facts["state"] = state
            case {"event": "fault", "message": message}:
                self._facts["fault"] = message
            case {"event": "end"}:
                self._facts["state"] = "ended"
            case {"event": "order", "do": "level", "value": level}:
                self._facts["level"] = level
            case {"event": "order", "do": "mode", "name": mode}:
                self._facts["mode"] = mode
            case {"event": "order", "do": "set", "values": values}:
                self._parameters.update(values)
            case {"event": "note", "about": about} if about == "personalisation" or "message" in event:
                facts = {key: value for key, value in event.items() if key not in ("event", "about", "tick", "time_s")}
                if "message" in facts:  # it names its subject for the terminal, and here it stands under that name
                    facts["message"] = str(facts["message"]).removeprefix(f"{about}: ")
                if about == "personalisation":
                    self.waiting = {key: bool(facts.pop(key, False)) for key in self.waiting}
                self._notes[about] = _for_a_browser(facts)

    def age_s(self, monotonic_s: float) -> float:
        """Of the newest tick, counted from when the loop took it, so that a backlog shows too."""
        return float(monotonic_s - self._started_s - self.time_s)

    def snapshot(self, monotonic_s: float, points_after_s: float = math.inf, events_seen: int = 0) -> dict[str, Any]:
        """All that changes. `level` is the one that was chosen, and `given_level` the one in force."""
        with self._lock:
            points = list(takewhile(lambda point: (point[0] or 0) > points_after_s, reversed(self._points)))
            unseen = self._event_count - events_seen
            return {
                "run": self.layout["run"],
                "time_s": self.time_s,
                "age_s": self.age_s(monotonic_s),
                **self._facts,
                "given_level": self._latest("assistance_level"),
                "trust": {side: self._latest(name) for side in SIDES if (name := f"{side}_trust_share") in self._slots},
                "parameters": dict(self._parameters),
                "joints": {
                    name: {part: self._latest(f"{name}_{part}") for part in ("sent_nm", "driver_c", "winding_c")}
                    for name in self._joints
                },
                "missed_ticks": self._missed_ticks,
                "lateness_us": self._lateness_us(),
                "notes": dict(self._notes),
                **self.waiting,
                "event_count": self._event_count,
                "events": list(self._events)[-unseen:] if unseen > 0 else [],
                "points": points[::-1],
            }

    def _latest(self, signal: str) -> float | None:
        return _rounded([float(self._row[self._slots[signal]])], 3)[0]

    def _lateness_us(self) -> dict[str, int]:
        ordered = sorted(self._lateness_s) or [0.0]
        quantiles = {"median": 0.5, "p99": 0.99, "max": 1.0}
        return {name: round(1e6 * ordered[round(q * (len(ordered) - 1))]) for name, q in quantiles.items()}
