"""A helper process on the virtual clock. It is the real one, and the clock waits for it after each batch of ticks."""

import contextlib
from typing import Any

from exo_runtime.processes.helper import HelperPlan, HelperProcess
from exo_runtime.processes.outbox import PING

_PATIENCE_S = 600.0  # of real time, for an optimiser's update


class LockstepHelper(HelperProcess):
    def __init__(self, plan: HelperPlan) -> None:
        super().__init__(plan)
        self._said: list[dict[str, Any]] = []
        self.has_news = lambda: bool(self._said) or not self.alive

    def tick(self, packed: bytes, now_s: float) -> None:
        self._queue += packed
        if self.alive and now_s - self._sent_s >= self._batch_s:
            self._sent_s = now_s
            self._wait_for_it()

    def collect(self) -> list[dict[str, Any]]:
        said, self._said = self._said, []
        return said

    def _wait_for_it(self) -> None:
        self._add_json(PING, {})
        self._channel.settimeout(_PATIENCE_S)
        with contextlib.suppress(OSError):  # it has ended, which reading shows
            self._channel.sendall(self._queue)
        self._queue.clear()
        said: list[dict[str, Any]] = []
        while self.alive and {} not in said:
            said += super().collect()
        self._said += filter(None, said)
