"""Passes commands to the control loop, and waits for it to accept or refuse each."""

import asyncio
import itertools
import json
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any

from exo_runtime.beside.live.http import Refusal
from exo_runtime.beside.live.mirror import Mirror
from exo_runtime.loop.presence import HOLDING, WATCHING
from exo_runtime.pipeline.commands import ANSWERS, GRAMMAR, Command, read_command

_NEVER_TOO_LATE = ("stop", "quit", "mark")  # a late rejection would apply to the wrong parameter set
_ENDED = "the run has ended"
_STALEST_S = 2.0
_PATIENCE_S = 2.0
_MOST_WAITING = 4  # besides stops, which must never queue behind much


class Relay:
    def __init__(self, send: Callable[[Command], None], mirror: Mirror) -> None:
        self._send, self._mirror = send, mirror
        self._numbers = itertools.count(1)
        self._waiting: dict[int, Future[str]] = {}  # each gets its refusal, or nothing
        self._answers: list[tuple[int, str]] = []
        self._ended = False
        self.in_use = False  # whether anyone has asked anything

    def sign(self, sign: str) -> None:
        """Tell the loop that someone is still there. It can only keep torque, and never give any."""
        self._send({"sign": sign})

    def hear(self, event: Mapping[str, Any]) -> None:
        if "request" in (command := event.get("refused", event)):
            self._answers.append((command["request"], event["message"] if "refused" in event else ""))

    def answer(self) -> None:
        """After a tick, so that whoever gave a command then sees its effect."""
        while self._answers:
            number, refusal = self._answers.pop()
            if (future := self._waiting.get(number)) and not future.done():
                future.set_result(refusal)

    def close(self) -> None:
        """The loop has ended, and will answer nothing more."""
        self._ended = True
        self._answers[:0] = [(number, _ENDED) for number in list(self._waiting)]
        self.answer()

    async def give(self, body: bytes, sender: str) -> None:
        """Return once the loop has carried the command out, or raise Refusal."""
        command = self._read(body)
        if command["do"] != "stop" and len(self._waiting) >= _MOST_WAITING:
            raise Refusal(429, "other commands are still waiting; try again")
        number = next(self._numbers)
        future = self._waiting[number] = Future()
        future.set_running_or_notify_cancel()  # so that a timeout here cannot race with the answer
        try:
            self._send({**command, "from": sender, "request": number})
            refusal = _ENDED if self._ended else await asyncio.wait_for(asyncio.wrap_future(future), _PATIENCE_S)
        except TimeoutError:
            raise Refusal(504, "the control loop does not answer; if the torque may be on, cut the power") from None
        finally:
            del self._waiting[number]
        if refusal and not (refusal == _ENDED and command["do"] in ("stop", "quit")):
            raise Refusal(409, refusal)

    def _read(self, body: bytes) -> Command:
        try:
            given = json.loads(body)
            command = read_command(given["order"])
            json.dumps(command, allow_nan=False)
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            command = None
        if command is None:
            raise Refusal(400, f"that is not a command; give {GRAMMAR}")
        if command["do"] == "reject" and not self._mirror.layout["personalising"]:
            raise Refusal(409, "this run has no personalisation search; stop the torque if it is uncomfortable")
        waiting = self._mirror.waiting
        if command["do"] == "cost" and not waiting["wants_cost"]:
            raise Refusal(409, "the personalisation search is not waiting for a cost")
        if command["do"] in ANSWERS and not waiting["wants_answer"]:
            raise Refusal(409, "the personalisation search is not waiting for an answer")
        if command["do"] == "continue" and not waiting["paused"]:
            raise Refusal(409, "no personalisation search is paused")
        if command["do"] in _NEVER_TOO_LATE:
            return command
        if given.get("run") != self._mirror.layout["run"] or not self._is_recent(given.get("seen_s")):
            raise Refusal(409, "that command was delayed or based on old data; check the state and send it again")
        needs = (
            {"needs": given["needs"]} if given.get("needs") in (WATCHING, HOLDING) and command["do"] == "arm" else {}
        )
        return {**command, **needs, "seen_s": given["seen_s"]}

    def _is_recent(self, seen_s: object) -> bool:
        newest_s = self._mirror.time_s
        now_s = newest_s + self._mirror.age_s(time.monotonic())
        return isinstance(seen_s, int | float) and now_s - _STALEST_S <= seen_s <= newest_s
