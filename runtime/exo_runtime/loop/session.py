"""The running loop: it carries samples to the pipeline, its frames to the motors, and everything to the log."""

import time
from typing import Any

from exo_runtime.control.pipeline import Order, Pipeline
from exo_runtime.links.ports import Links
from exo_runtime.logs.recorder import Recorder
from exo_runtime.loop.operator import Operator
from exo_runtime.loop.ticker import Ticker
from exo_runtime.safety.faults import Fault
from exo_runtime.safety.guard import State
from exo_runtime.safety.watchdog import Watchdog

_PLAUSIBLE_DRIVER_C = (5.0, 60.0)  # at the start of a run
_SETTLE_S = 0.5  # of answered releases after a fault, before a run that nobody can re-arm ends
_RELEASE_ROUND_S = 0.003
_RELEASE_ROUNDS = (4, 60)  # the fewest, and the most while a motor does not answer


class Session:
    def __init__(
        self,
        pipeline: Pipeline,
        ticker: Ticker,
        links: Links,
        watchdog: Watchdog,
        recorder: Recorder,
        operator: Operator,
    ) -> None:
        self._pipeline, self._ticker, self._links = pipeline, ticker, links
        self._watchdog, self._recorder, self._operator = watchdog, recorder, operator
        self._guard, self._samples, self._actuators = pipeline.guard, pipeline.samples, pipeline.hardware.actuators
        self._senders = [links.can[actuator.joint.motor.bus].send for actuator in self._actuators]
        self._unseen = list(self._actuators)
        self._tick, self._now_s, self._unsettled_s = 0, 0.0, 0.0
        self.seconds = float("inf")
        self.arm_refusal = ""
        self.ended_by = ""
        self.faults: list[dict[str, Any]] = []
        self.gave_torque = False

    def tick(self, tick: int, now_s: float) -> bool:
        """One period. Returns whether to go on."""
        self._tick, self._now_s = tick, now_s
        guard, links = self._guard, self._links
        links.drain(now_s)
        if not self._watchdog.beat(now_s) and not self.ended_by:
            self._trip(Fault.WATCHDOG_LOST, "the watchdog died or froze; start the run again")
            self.ended_by = "the loss of the watchdog"
        while links.troubles:
            self._trip(*links.troubles.pop(0))
        self._listen()
        for send, frame in zip(self._senders, self._pipeline.step(tick, now_s), strict=True):
            send(frame)
        self._log_guard_events()
        self._recorder.tick(self._samples.values, now_s)
        if self._unseen:
            self._greet_motors()
        return guard.enabled or not self.ended_by

    def release(self) -> list[str]:
        """Release every motor, however the loop ended. Returns those that did not answer meanwhile."""
        began_s, waiting = self._ticker.now_s(), list(self._actuators)
        for count in range(_RELEASE_ROUNDS[1]):
            for send, actuator in zip(self._senders, self._actuators, strict=True):
                if not send(actuator.frame(False, 0.0)):
                    began_s = self._ticker.now_s()
            time.sleep(_RELEASE_ROUND_S)
            self._links.drain(self._ticker.now_s())
            self._watchdog.beat(self._ticker.now_s())
            if count < _RELEASE_ROUNDS[0] - 1:
                began_s = self._ticker.now_s()  # an answer from before is no answer to a release
                continue
            waiting = [each for each in self._actuators if not self._samples[f"{each.name}_heard_s"] > began_s]
            if not waiting:
                break
        return [actuator.name for actuator in waiting]

    def finish(self) -> None:
        self._guard.finish()
        self._log_guard_events()
        self._log({"event": "end", "by": self.ended_by or "an error"})

    def _listen(self) -> None:
        operator = self._operator
        while operator.words:
            self._follow(operator.words.pop(0))
        if self._guard.state is not State.FAULT or operator.present or not self._all_answering():
            self._unsettled_s = self._now_s
        if not self.ended_by:
            if self._now_s >= self.seconds:
                self.ended_by = "time"
            elif self._now_s - self._unsettled_s > _SETTLE_S and self.seconds == float("inf"):
                self.ended_by = "a fault"
            else:
                self.ended_by = operator.ending
        if self.ended_by and self._guard.state in (State.WAITING, State.ON):
            self._order({"do": "stop"})

    def _all_answering(self) -> bool:
        """A silent motor may come back still holding its torque, so the releases go on until it answers."""
        heard_s = (self._samples[f"{actuator.name}_heard_s"] for actuator in self._actuators)
        return not self.gave_torque or self._now_s - min(heard_s) < 0.1

    def _follow(self, word: str) -> None:
        if word == "arm" and (self.arm_refusal or self.ended_by):
            self._warn(f"cannot arm: {self.arm_refusal or 'the run is ending'}")
        elif word == "arm":
            self._order({"do": "arm"})
        elif word == "quit":
            self.ended_by = self.ended_by or "the operator"
        else:
            self._order({"do": "stop"})

    def _trip(self, fault: Fault, message: str) -> None:
        if self._guard.state is not State.FAULT or fault is Fault.WATCHDOG_LOST:
            self._order({"do": "trip", "fault": fault.value, "message": message})

    def _order(self, order: Order) -> None:
        self._log({"event": "order", **order})
        self._pipeline.obey(order)

    def _greet_motors(self) -> None:
        for actuator in [each for each in self._unseen if self._samples[f"{each.name}_heard_s"] >= 0]:
            self._unseen.remove(actuator)
            driver_c = self._samples[f"{actuator.name}_driver_c"]
            if driver_c < _PLAUSIBLE_DRIVER_C[0] or driver_c > _PLAUSIBLE_DRIVER_C[1]:
                self._warn(f"{actuator.describe_temperature(driver_c)}, which is unlikely at the start of a run")

    def _log_guard_events(self) -> None:
        while self._guard.events:
            event = self._guard.events.pop(0)
            self._log(event)
            self.gave_torque |= event.get("state") == "on"
            if event["event"] == "fault":
                self.faults.append({"time_s": self._now_s, "fault": event["fault"], "message": event["message"]})

    def _warn(self, message: str) -> None:
        self._log({"event": "warning", "message": message})

    def _log(self, event: dict[str, Any]) -> None:
        self._recorder.event({**event, "tick": self._tick, "time_s": self._now_s})
