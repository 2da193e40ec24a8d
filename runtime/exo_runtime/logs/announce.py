"""Tells the operator, on standard error, what happens in a run."""

import contextlib
import os
import select
import sys
from collections.abc import Mapping
from typing import Any

_STDERR = 2
_STATES = {
    "off": "torque off",
    "waiting": "armed; waiting for every input and the controller",
    "on": "torque on, ramping in",
    "fault": "motors released; the fault is latched until you arm again",
}


def announce(event: Mapping[str, Any]) -> None:
    if line := _line(event):
        with contextlib.suppress(OSError):  # the terminal may be gone
            print(line, file=sys.stderr, flush=True)


def announce_if_free(event: Mapping[str, Any]) -> None:
    """For the loop itself, once the recorder has died. It drops the line sooner than wait."""
    with contextlib.suppress(OSError):
        if (line := _line(event)) and select.select([], [_STDERR], [], 0)[1]:
            os.write(_STDERR, line.encode(errors="replace")[: select.PIPE_BUF - 1] + b"\n")


def _line(event: Mapping[str, Any]) -> str:
    if event["event"] == "fault":
        text = f"FAULT {event['fault']}: {event['message']}"
    elif event["event"] == "warning":
        text = f"warning: {event['message']}"
    elif event["event"] == "note":
        text = event.get("message", "")
    else:
        text = _STATES.get(event.get("state", ""), "")
    return text and f"[{event['time_s']:7.2f} s] {text}"
