"""The running loop: it carries samples to the pipeline, its frames to the motors, and everything to the log."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

from exo_runtime.contracts.faults import Fault
from exo_runtime.errors import InputError
from exo_runtime.links.ports import Links
from exo_runtime.logs.announce import announce_if_free
from exo_runtime.logs.recorder import Recorder
from exo_runtime.loop.operator import Operator
from exo_runtime.loop.pins import SafetyPins
from exo_runtime.loop.presence import HOLDING, SIGNS, Presence
from exo_runtime.loop.ticker import Clock
from exo_runtime.pipeline.commands import Command
from exo_runtime.pipeline.pipeline import Pipeline
from exo_runtime.processes.helper import HelperProcess
from exo_runtime.processes.outbox import Sink, tick_packer
from exo_runtime.safety.guard import State
from exo_runtime.safety.interlock import Interlock
from exo_runtime.safety.watchdog import Watchdog

_COLDEST_DRIVER_C, _WARMEST_DRIVER_C = 5.0, 60.0  # that are likely at the start of a run
_SETTLE_S = 0.5  # of answered releases after a fault, before a run that nobody can re-arm ends
_STALEST_ARM_S = 1.0
_STALE_ARM = "the request is over a second old, or came before the latest stop or fault; check the state, and arm again"
_ANSWER_S = 0.15  # for a release to be confirmed; an ODrive does so every 100 ms
_LOOK_S = 0.02  # between looks at the recorder and the output's reader
_ARMED = (State.ON, State.WAITING)
_RELEASE_ROUND_S = 0.003
_FEWEST_RELEASE_ROUNDS, _MOST_RELEASE_ROUNDS = 4, 60  # the most, while a motor does not answer


class Session:
    def __init__(
        self,
        pipeline: Pipeline,
        clock: Clock,
        links: Links,
        watchdog: Watchdog,
        recorder: Recorder,
        operator: Operator,
        interlock: Interlock,
        pins: SafetyPins,
        helpers: Sequence[HelperProcess] = (),
    ) -> None:
        self._pipeline, self._clock, self._links = pipeline, clock, links
        self._watchdog, self._operator, self._interlock = watchdog, operator, interlock
        self._recorder, self._pins, self._limits = recorder, pins, pipeline.hardware.device.guard
        self._presence = Presence(self._limits)
        self._helpers = list(helpers)
        self._sinks: list[Sink] = [recorder, *helpers]
        self._pack = tick_packer(len(pipeline.samples.values))
        self._guard, self._samples, self._actuators = pipeline.guard, pipeline.samples, pipeline.hardware.actuators
        self._senders = [links.can[actuator.joint.motor.bus].send for actuator in self._actuators]
        self._buses = [
            (port, [(number, each) for number, each in enumerate(self._actuators) if each.joint.motor.bus == name])
            for name, port in links.can.items()
        ]
        self._notes = pipeline.hardware.wiring.notes
        self._unseen = list(self._actuators)
        self._tick, self._now_s, self._unsettled_s = 0, 0.0, 0.0
        self._stopped_s = -_STALEST_ARM_S
        self._looked_s = -math.inf
        self._torque_until_s = -math.inf  # while a motor has yet to answer its release
        self.timed_commands: deque[tuple[float, Command]] = deque()  # in the order of their times
        self.hold_to_run = False
        self.seconds = float("inf")
        self.arm_refusal = ""
        self.ended_by = ""
        self.faults: list[dict[str, Any]] = []
        self.gave_torque = False
        self.torque_s = 0.0

    def tick(self, tick: int, now_s: float) -> bool:
        """One period. Returns whether to go on."""
        guard, links = self._guard, self._links
        if guard.enabled:
            self.torque_s += now_s - self._now_s
        self._tick = tick
        self._now_s = now_s
        links.drain(now_s)
        if not self._watchdog.beat(now_s) and not self.ended_by:
            self._trip(
                Fault.WATCHDOG_LOST,
                "the watchdog died or froze (it is the process that switches the motors off if the control loop "
                "fails); start the run again",
            )
            self.ended_by = "the loss of the watchdog"
        slept_s = self._clock.slept_s()
        if slept_s > self._limits.stall_s and self._armed():
            self._trip(
                Fault.LOOP_STALLED,
                f"the computer was suspended for {slept_s:.1f} s; disable automatic sleep in its power settings",
            )
        while links.troubles:
            self._trip(*links.troubles.pop(0))
        self._listen()
        self._pipeline.decide(tick, now_s)
        for port, motors in self._buses:
            sent_by_generated_code = guard.enabled and port.send_torques(guard.command_nm)
            if not sent_by_generated_code:
                for number, actuator in motors:
                    port.send(actuator.frame(guard.enabled, guard.command_nm[number]))
        if self._pins.has_relay:
            self._beat_relay()
        if guard.events:
            self._log_guard_events()
        while self._notes:
            self._log(self._notes.pop(0))
        packed = self._pack(*self._samples.values)
        for sink in self._sinks:
            sink.tick(packed, now_s)
        if self._unseen:
            self._greet_motors()
        if guard.enabled or guard.state is State.WAITING:
            self._operator.keyboard.armed_s = now_s
        else:
            self._operator.confirm_stop(guard.state.name.lower(), now_s)
        return guard.enabled or not self.ended_by

    def release(self) -> list[str]:
        """Release every motor, however the loop ended. Returns those that did not answer meanwhile."""
        began_s, waiting = self._clock.now_s(), list(self._actuators)
        for count in range(_MOST_RELEASE_ROUNDS):
            for send, actuator in zip(self._senders, self._actuators, strict=True):
                if not send(actuator.frame(False, 0.0)):
                    began_s = self._clock.now_s()
            self._clock.sleep(_RELEASE_ROUND_S)
            self._links.drain(self._clock.now_s())
            self._watchdog.beat(self._clock.now_s())
            self._pins.beat()
            if count < _FEWEST_RELEASE_ROUNDS - 1:
                began_s = self._clock.now_s()  # an answer from before is no answer to a release
                continue
            waiting = [each for each in self._actuators if not each.released_s > began_s]
            if not waiting:
                break
        return [actuator.name for actuator in waiting]

    def finish(self) -> None:
        self._guard.finish()
        self._log_guard_events()
        self._log({"event": "end", "by": self.ended_by or "an error"})

    def _listen(self) -> None:
        operator = self._operator
        while operator.commands:
            self._follow(operator.commands.pop(0), "the operator")
        while self.timed_commands and self.timed_commands[0][0] <= self._now_s:
            self._follow(self.timed_commands.popleft()[1], "the operator")
        for helper in self._helpers:
            if helper.has_news():
                self._hear(helper)
        if self._guard.state is not State.FAULT or self._attended() or not self._all_answering():
            self._unsettled_s = self._now_s
        if not self.ended_by:
            if self._now_s >= self.seconds:
                self.ended_by = "time"
            elif self._now_s - self._unsettled_s > _SETTLE_S and self.seconds == float("inf"):
                self.ended_by = "a fault"
            else:
                self.ended_by = operator.ending
        if self._armed():
            if self.ended_by:
                self._carry_out({"do": "stop"})
            elif self._pins.has_button and self._pins.pressed():
                self._carry_out({"do": "stop", "by": "the stop button"})
                self.warn("the stop button is pressed, or its wire is cut")
            elif why := self._presence.lost(self._now_s, operator.present or self._pins.has_real_button):
                self._trip(Fault.OPERATOR_LOST, why)
        if self._now_s - self._looked_s >= _LOOK_S:
            self._look()

    def _armed(self) -> bool:
        return self._guard.state in _ARMED

    def _look(self) -> None:
        self._looked_s = self._now_s
        if self._operator.reader_has_gone() and self._armed():
            self._trip(Fault.OPERATOR_LOST, "the terminal or pipe for this run's output has closed; start again")
        if self._recorder.alive:
            self._recorder.look()
            if not self._recorder.alive:
                self._trip(Fault.LOG_LOST, "the process that writes the log has died; start the run again")

    def _beat_relay(self) -> None:
        """A motor that had torque and cannot be reached may still hold it. Only the relay can end that."""
        if self._guard.enabled:
            self._torque_until_s = self._now_s
        elif self._released_s() > self._torque_until_s + _ANSWER_S:
            self._torque_until_s = -math.inf
        elif self._torque_until_s >= 0 and self._now_s - max(self._released_s(), self._torque_until_s) > _ANSWER_S:
            outcome = self._pins.cut_power()
            self._torque_until_s = -math.inf
            self.warn(f"a motor did not confirm torque off, {outcome}")
        self._pins.beat()

    def _all_answering(self) -> bool:
        """A silent motor may come back still holding its torque, so the releases go on until it answers."""
        return not self.gave_torque or self._now_s - self._released_s() < _ANSWER_S

    def _released_s(self) -> float:
        """When the last of the motors was known to give no torque."""
        return min(actuator.released_s for actuator in self._actuators)

    def _attended(self) -> bool:
        """Whether anyone could still re-arm."""
        plans = (helper.plan for helper in self._helpers)
        return self._operator.present or any("arm" in plan.commands and plan.attended for plan in plans)

    def _hear(self, helper: HelperProcess) -> None:
        name = helper.plan.name
        for said in helper.collect():
            if said.get("sign") in SIGNS and "stop" in helper.plan.commands:
                self._presence.hear(said["sign"], self._now_s)
            elif "do" not in said:
                self._log({**said, "event": "note"})
            elif said["do"] not in helper.plan.commands:
                self._refuse(said, f"{name} may not give that command")
            elif said["do"] == "arm" and not self._is_fresh(said.get("seen_s")):
                self._refuse(said, f"cannot arm: {_STALE_ARM}")
            else:
                self._follow(said, name)
        if not helper.alive:
            self._helpers = [other for other in self._helpers if other is not helper]
            self._sinks.remove(helper)
            self.warn(f"{name} has stopped; the run goes on without it")
            if "stop" in helper.plan.commands:
                self._presence.lose_live_view()

    def _is_fresh(self, seen_s: object) -> bool:
        """An arm that was delayed, or given before the latest stop or fault, may not be what anyone wants now."""
        oldest_s = max(self._now_s - _STALEST_ARM_S, self._stopped_s)
        return isinstance(seen_s, int | float) and oldest_s <= seen_s <= self._now_s

    def _follow(self, command: Command, giver: str) -> None:
        if command["do"] == "quit":
            self.ended_by = self.ended_by or str(command.get("from", giver))
        elif command["do"] == "arm" and (why := self._clear_to_arm(command)):
            self._refuse(command, f"cannot arm: {why}")
        else:
            try:
                self._carry_out({**command, "by": giver})
            except InputError as error:
                self._refuse(command, str(error))

    def _clear_to_arm(self, command: Command) -> str:
        """Returns why it must not arm, or nothing."""
        if self.arm_refusal or self.ended_by:
            return self.arm_refusal or "the run is ending"
        if self._recorder.problem:
            return f"{self._recorder.problem}; make room, and start the run again"
        if self.hold_to_run and command.get("needs") != HOLDING:
            return "this run gives torque only while the page's hold-to-run button is held"
        if self._pins.pressed():
            return "the stop button is pressed, or its wire is cut"
        if self._pins.power_cut:
            self._pins.power_cut = False
            relay = self._pins.relay_name
            return f"{relay} had cut the motors' power, which is now coming back; arm again when they have started"
        if not self._interlock.hold():
            return "the bundle is being replaced"
        if not self._armed() or command.get("needs") == HOLDING:
            self._presence.armed(command.get("needs"), self._now_s)
        return ""

    def _refuse(self, command: Command, message: str) -> None:
        self._log({"event": "warning", "message": message, "refused": command})

    def _trip(self, fault: Fault, message: str) -> None:
        if self._guard.state is not State.FAULT or fault is Fault.WATCHDOG_LOST:
            self._carry_out({"do": "trip", "fault": fault.value, "message": message})

    def _carry_out(self, command: Command) -> None:
        self._pipeline.obey(command)
        self._log({**command, "event": "order"})
        if command["do"] == "stop":
            self._stopped_s = self._now_s
        ceiling = self._pipeline.ceiling
        if lowering := ceiling.called_for_by(command):
            self._carry_out(lowering)
        while ceiling.notes:
            self._log(ceiling.notes.pop(0))

    def _greet_motors(self) -> None:
        for actuator in [each for each in self._unseen if self._samples[f"{each.name}_heard_s"] >= 0]:
            self._unseen.remove(actuator)
            driver_c = self._samples[f"{actuator.name}_driver_c"]
            if driver_c < _COLDEST_DRIVER_C or driver_c > _WARMEST_DRIVER_C:
                self.warn(f"{actuator.describe_temperature(driver_c)}, which is unlikely at the start of a run")

    def _log_guard_events(self) -> None:
        while self._guard.events:
            event = self._guard.events.pop(0)
            self._log(event)
            if event.get("state") == "on":
                self.gave_torque = True
            if event.get("state") in ("off", "fault") and self._guard.state in (State.OFF, State.FAULT):
                self._interlock.let_go()
            if event["event"] == "fault":
                self._stopped_s = self._now_s
                self.faults.append({"time_s": self._now_s, "fault": event["fault"], "message": event["message"]})

    def warn(self, message: str) -> None:
        self._log({"event": "warning", "message": message})

    def _log(self, event: dict[str, Any]) -> None:
        event = {**event, "tick": self._tick, "time_s": self._now_s}
        for sink in self._sinks:
            sink.event(event)
        if not self._recorder.alive:
            announce_if_free(event)
