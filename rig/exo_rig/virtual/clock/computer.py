"""The control process, its watchdog and the stop button on the virtual clock, with the ways in which each can fail."""

import functools
import signal
from collections.abc import Callable

from exo_rig.virtual.clock.clock import Task, VirtualClock
from exo_rig.virtual.clock.ports import MemoryDrivers
from exo_rig.virtual.clock.stream import PipeEnd
from exo_rig.virtual.mishap import Faulty
from exo_runtime.device.device import Device
from exo_runtime.loop.operator import Operator
from exo_runtime.safety.release import MotorRelease, release_bus
from exo_runtime.safety.watchdog import BEAT, BEAT_S, DONE, TAKE_OVER, HeartbeatMonitor, Watchdog

_SUSPENDED_S = 60.0


class StopButton(Faulty):
    FAULTS = ("pressed",)

    def is_open(self) -> bool:
        return bool(self.fault)


class ControlProcess(Faulty):
    FAULTS = ("frozen", "killed", "sigint", "sigterm", "sighup")

    def __init__(self, clock: VirtualClock, drivers: MemoryDrivers) -> None:
        self._clock, self._drivers = clock, drivers
        self.operator = Operator()
        self.heartbeat, self.heard_by_watchdog = PipeEnd.pair()
        self.dead = False

    def inject(self, fault: str) -> None:
        if fault.startswith("sig"):
            self.operator.on_signal(signal.Signals[fault.upper()])
            return
        super().inject(fault)
        if fault == "killed":
            self.dead = True
            self.heartbeat.close()
            self._drivers.end()
        self._clock.held = self.dead or fault == "frozen"


class VirtualWatchdog(Watchdog, Faulty):
    """It runs the real one's heartbeat and release, as tasks of the clock."""

    FAULTS = ("frozen", "killed")

    def __init__(
        self, device: Device, loop: ControlProcess, clock: VirtualClock, new_drivers: Callable[[], MemoryDrivers]
    ) -> None:
        super().__init__(loop.heartbeat, device.guard.stall_s)
        self._device, self._loop, self._clock, self._new_drivers = device, loop, clock, new_drivers
        self._dead = False
        self._task_count = 0

    @property
    def busy(self) -> bool:
        """Whether it may yet release a motor."""
        return self._task_count > 0 and not self.fault

    def inject(self, fault: str) -> None:
        self._dead = self._dead or fault == "killed"
        if self._dead:
            self._loop.heard_by_watchdog.close()
        super().inject("killed" if self._dead else fault)

    def await_ready(self) -> str:
        self._start(self._watch())
        return ""

    def finish(self, released: bool) -> None:
        super().finish(released)
        while self.busy:
            self._clock.sleep(BEAT_S)

    def releases(self) -> list[Task]:
        """A task for each bus, as `exoloop release` has a thread."""
        drivers, motors = self._new_drivers(), [MotorRelease(joint.motor) for joint in self._device.joints.values()]
        return [
            release_bus(functools.partial(drivers.can, name, bus), own, self._clock.time_s)
            for name, bus in self._device.buses.items()
            if (own := [motor for motor in motors if motor.bus == name])
        ]

    def _watch(self) -> Task:
        monitor, word = HeartbeatMonitor(self._loop.heard_by_watchdog, self._device.guard.stall_s), BEAT
        while word == BEAT:
            yield BEAT_S
            word = monitor.look(BEAT_S)
        if word == DONE:
            return
        if word != TAKE_OVER:
            self._loop.inject("killed")
        for release in self.releases():
            self._start(release)

    def _start(self, task: Task) -> None:
        self._task_count += 1
        self._clock.start(self._while_running(task))

    def _while_running(self, task: Task) -> Task:
        try:
            for wait_s in task:
                yield wait_s
                while self.fault:
                    yield BEAT_S
        finally:
            self._task_count -= 1


class Computer(Faulty):
    """Once one that was "lost" is mended, its service starts again, which begins by releasing the motors."""

    FAULTS = ("lost", "suspended")

    def __init__(self, clock: VirtualClock, loop: ControlProcess, watchdog: VirtualWatchdog) -> None:
        self._clock, self._loop, self._watchdog = clock, loop, watchdog

    def inject(self, fault: str) -> None:
        if fault == "suspended":
            self._clock.suspend(_SUSPENDED_S)
            return
        if fault == "lost":
            self._loop.inject("killed")
            self._watchdog.inject("killed")
        elif self.fault == "lost":
            for release in self._watchdog.releases():
                self._clock.start(release)
        super().inject(fault)
