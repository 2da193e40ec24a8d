"""All that a run needs of its computer: a clock, ports, pins and the processes beside it.

A run is handed its host. The virtual exoskeleton has another, so the same loop runs on the virtual clock.
"""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

from exo_runtime.device.device import Device
from exo_runtime.device.pose import default_pose_path, load_pose, load_rotations
from exo_runtime.engines.remote import dial
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.links.bus import Bus
from exo_runtime.links.drivers import Drivers, SystemDrivers
from exo_runtime.links.lock import claim
from exo_runtime.links.ports import Links
from exo_runtime.logs.recorder import Recorder, RecorderProcess
from exo_runtime.loop.operator import Operator
from exo_runtime.loop.options import RunOptions
from exo_runtime.loop.pins import SafetyPins, open_pins
from exo_runtime.loop.ticker import Clock, Ticker
from exo_runtime.processes.helper import HelperPlan, HelperProcess
from exo_runtime.processes.realtime import realtime
from exo_runtime.processes.spawn import ByteStream
from exo_runtime.safety.watchdog import Watchdog, WatchdogProcess


class Pose(NamedTuple):
    zeros_rad: dict[str, float] | None  # None if none is stored, or needed
    rotations: dict[str, list[list[float]]]


class Host(ABC):
    clock: Clock
    drivers: Drivers

    def links(self, hardware: Hardware[Device]) -> Links:
        return Links(hardware.device.buses, hardware.wiring, self.drivers)

    @abstractmethod
    def claim(self, buses: Iterable[Bus]) -> AbstractContextManager[Sequence[int]]:
        """Keeps other runs off these buses. It gives descriptors that hold the claim, for the watchdog to inherit."""

    @abstractmethod
    def pose(self, device: Device, options: RunOptions) -> Pose: ...

    @abstractmethod
    def operator(self, keyboard: bool) -> AbstractContextManager[Operator]: ...

    @abstractmethod
    def pins(self, device: Device, options: RunOptions) -> AbstractContextManager[SafetyPins]: ...

    @abstractmethod
    def priority(self, wanted: bool) -> AbstractContextManager[dict[str, bool]]:
        """Real-time scheduling. It gives what was granted."""

    @abstractmethod
    def watchdog(self, device: Device, claims: Sequence[int]) -> Watchdog: ...

    @abstractmethod
    def recorder(self) -> Recorder: ...

    @abstractmethod
    def helper(self, plan: HelperPlan) -> HelperProcess: ...

    @abstractmethod
    def dial(self, address: tuple[str, int]) -> ByteStream:
        """Begin to connect to a model server."""


class RealHost(Host):
    """This computer, in real time. Close it after use."""

    clock: Ticker

    def __init__(self, rate_hz: float) -> None:
        self.clock = Ticker(rate_hz)
        self.drivers = SystemDrivers(self.clock.loop, self.clock.now_s)

    def close(self) -> None:
        self.clock.close()

    def claim(self, buses: Iterable[Bus]) -> AbstractContextManager[Sequence[int]]:
        return claim(buses)

    def pose(self, device: Device, options: RunOptions) -> Pose:
        path = options.pose or default_pose_path(device)
        needed = device.zero == "standing" and (options.arm or options.pose or path.exists())
        return Pose(load_pose(path, device) if needed else None, load_rotations(options.pose, device))

    @contextlib.contextmanager
    def operator(self, keyboard: bool) -> Iterator[Operator]:
        operator = Operator()
        with operator.listening(self.clock.loop, self.clock.now_s, keyboard):
            yield operator

    def pins(self, device: Device, options: RunOptions) -> AbstractContextManager[SafetyPins]:
        return open_pins(device.guard, options)

    def priority(self, wanted: bool) -> AbstractContextManager[dict[str, bool]]:
        return realtime(wanted)

    def watchdog(self, device: Device, claims: Sequence[int]) -> Watchdog:
        return WatchdogProcess(device, device.guard.stall_s, claims)

    def recorder(self) -> Recorder:
        return RecorderProcess()

    def helper(self, plan: HelperPlan) -> HelperProcess:
        return HelperProcess(plan)

    def dial(self, address: tuple[str, int]) -> ByteStream:
        return dial(address)
