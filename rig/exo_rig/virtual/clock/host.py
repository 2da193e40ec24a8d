"""The host that a run is handed on the virtual clock: the virtual world, behind links in memory."""

import contextlib
import random
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager

from exo_rig.virtual.clock.bus import MemoryBus
from exo_rig.virtual.clock.clock import VirtualClock
from exo_rig.virtual.clock.computer import Computer, ControlProcess, StopButton, VirtualWatchdog
from exo_rig.virtual.clock.lockstep import LockstepHelper
from exo_rig.virtual.clock.ports import MemoryDrivers, MemoryEnds
from exo_rig.virtual.clock.recorders import FileRecorder, MemoryRecorder
from exo_rig.virtual.clock.server import VirtualServer
from exo_rig.virtual.mishap import Mishap, mass_factor
from exo_rig.virtual.scene import Scene
from exo_rig.virtual.sensor_makes import virtual_sensor
from exo_rig.virtual.sensors import VirtualSensor
from exo_rig.virtual.wearer import Wearer, movement_for
from exo_rig.virtual.world import World
from exo_runtime.contracts.samples import Feed
from exo_runtime.contracts.wiring import Frame
from exo_runtime.device.bundle import Bundle
from exo_runtime.device.device import Device
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.links.bus import Bus
from exo_runtime.links.ports import Links
from exo_runtime.logs.recorder import Recorder
from exo_runtime.loop.host import Host, Pose
from exo_runtime.loop.operator import Operator
from exo_runtime.loop.options import RunOptions
from exo_runtime.loop.pins import SafetyPins
from exo_runtime.processes.helper import HelperPlan, HelperProcess
from exo_runtime.processes.realtime import GRANTS
from exo_runtime.processes.spawn import ByteStream
from exo_runtime.safety.watchdog import Watchdog
from exo_runtime.sensors.i2c import BusReader
from exo_runtime.sensors.sync import Pulses


class _Unwired(VirtualSensor):
    """A sensor whose wire format is unknown, such as a lab's own. It puts its values straight into its feeds."""

    FAULTS = ("stale", "frozen", "nan", "unplugged")

    def __init__(self, signals: Sequence[str], rng: random.Random, rate_hz: float) -> None:
        super().__init__(signals, rng)
        self.rate_hz = 2 * rate_hz  # so that no tick is left out
        self.feeds: list[Feed] = []
        self._latest: list[float] = []

    def deliver(self, now_s: float) -> None:
        values, self._latest = self._latest, []
        for feed in self.feeds if values else ():
            feed.put(values[: feed.end - feed.start], now_s)
            values = values[feed.end - feed.start :]

    def _send(self, values: list[float], now_s: float) -> None:
        self._latest = values


class VirtualHost(Host):
    clock: VirtualClock
    drivers: MemoryDrivers

    def __init__(
        self,
        device: Device,
        scene: Scene,
        recorder: FileRecorder | MemoryRecorder | None = None,
        *,
        wearer: Wearer | None = None,
        served: Bundle | None = None,
        generated_codecs: bool = True,
    ) -> None:
        """`device` is what is really there, which need not be what a run's device file says.

        A model server has the network of the bundle that is `served`, at any address.
        """
        self._device, self._scene, self._mass_factor = device, scene, 1.0
        self.world = world = World(device, scene, -1 / device.rate_hz, wearer=wearer)
        self.clock = clock = VirtualClock(device.rate_hz, world, scene.trace_s)
        self.buses = {name: self._bus(name) for name in device.buses}
        self.ends = MemoryEnds(clock.time_s)

        def new_drivers() -> MemoryDrivers:
            return MemoryDrivers(self.buses, self.ends, clock, scene.seed, generated_codecs)

        self.drivers = new_drivers()
        self.loop = ControlProcess(clock, self.drivers)
        self.watcher = VirtualWatchdog(device, self.loop, clock, new_drivers)
        self._recorder, self._button = recorder or MemoryRecorder(), StopButton()
        self.heartbeat_s = -1.0  # when the relay's pin last changed
        parts = world.injector.wired
        parts |= {"loop": self.loop, "watchdog": self.watcher, "recorder": self._recorder}
        parts["computer"] = Computer(clock, self.loop, self.watcher)
        if device.guard.stop_pin is not None:
            parts["stop_button"] = self._button
        if served:
            self._server = parts["server"] = VirtualServer(served, clock)
        self._sensors = {name: self._sensor(name) for name in device.sensors}
        world.connect(self.buses, self._sensors)
        for mishap in scene.all_mishaps:
            self.inject(mishap)

    def inject(self, mishap: Mishap | str) -> None:
        """At its time, or at once. Raises InputError if it cannot happen to this device."""
        mishap = Mishap.read(mishap) if isinstance(mishap, str) else mishap
        mass_kg = self.world.wearer.mass_kg
        movement = movement_for(self._device, self._scene, mishap.movement, mass_kg) if mishap.movement else None
        self.world.injector.add(mishap, movement)
        self.world.wearer.notes += movement.notes if movement else ()
        self._mass_factor *= mass_factor([mishap])

    def told_mass_kg(self, given_kg: float | None) -> float | None:
        """What the run takes the wearer's mass to be."""
        mass_kg = given_kg or self.world.wearer.mass_kg
        return mass_kg and mass_kg * self._mass_factor

    def links(self, hardware: Hardware[Device]) -> Links:
        wiring, feeds = hardware.wiring, {feed.spec.name: feed for feed in hardware.samples.feeds}
        # A lab's own poll would reach for real hardware.
        wiring.polls[:] = [link.poll for link in wiring.own_links.values() if isinstance(link, BusReader | Pulses)]
        for name, sensor in self._sensors.items():
            if isinstance(sensor, _Unwired):
                sensor.feeds = [feeds[spec.name] for spec in self._device.sensors[name].feeds(name)]
                wiring.polls.append(sensor.deliver)
        return super().links(hardware)

    def claim(self, buses: Iterable[Bus]) -> AbstractContextManager[Sequence[int]]:
        return contextlib.nullcontext(())

    def pose(self, device: Device, options: RunOptions) -> Pose:
        return Pose(dict.fromkeys(device.joints, 0.0), {})

    @contextlib.contextmanager
    def operator(self, keyboard: bool) -> Iterator[Operator]:
        """Nothing typed is read, since it would come at no set time. With a `keyboard`, Ctrl-C ends the run."""
        with self.loop.operator.catching_signals() if keyboard else contextlib.nullcontext():
            yield self.loop.operator

    def pins(self, device: Device, options: RunOptions) -> AbstractContextManager[SafetyPins]:
        is_open = None if device.guard.stop_pin is None else self._button.is_open
        drive = None if device.guard.heartbeat_pin is None else self._beat
        return contextlib.nullcontext(SafetyPins(is_open, drive))

    def priority(self, wanted: bool) -> AbstractContextManager[dict[str, bool]]:
        return contextlib.nullcontext(dict.fromkeys(GRANTS, False))

    def watchdog(self, device: Device, claims: Sequence[int]) -> Watchdog:
        return self.watcher

    def recorder(self) -> Recorder:
        return self._recorder

    def helper(self, plan: HelperPlan) -> HelperProcess:
        return LockstepHelper(plan)

    def dial(self, address: tuple[str, int]) -> ByteStream:
        return self._server.dial()

    def _beat(self, high: bool) -> None:
        self.heartbeat_s = self.clock.now_s()

    def _bus(self, name: str) -> MemoryBus:
        hear, time_s = self.world.hear, self.clock.time_s

        def on_frame(frame: Frame) -> list[Frame]:
            return hear(name, frame, time_s())

        return MemoryBus(on_frame, time_s)

    def _sensor(self, name: str) -> VirtualSensor:
        sensor, rng = self._device.sensors[name], self.world.rng
        played = virtual_sensor(name, sensor, rng, self.buses, self.ends, self._scene.sensor_offset_nm)
        signals = [signal for feed in sensor.feeds(name) for signal in feed.signals]
        return played or _Unwired(signals, rng, self._device.rate_hz)
