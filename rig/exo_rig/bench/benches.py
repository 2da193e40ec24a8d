"""The real bench and the virtual one. Both are driven by the runtime's own loop."""

import contextlib
import functools
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Literal

from exo_rig.bench import attendant
from exo_rig.bench.mounted import Mounted, Table
from exo_rig.virtual import Scene, VirtualExoskeleton
from exo_rig.virtual.clock.host import VirtualHost
from exo_rig.virtual.clock.recorders import FileRecorder
from exo_rig.virtual.clock.run import VirtualRun
from exo_runtime.command import progress
from exo_runtime.contracts.faults import Fault
from exo_runtime.contracts.settings import SettingError, parse
from exo_runtime.device.bundle import Bundle
from exo_runtime.errors import CheckError, InputError
from exo_runtime.loop.options import RunOptions, RunSummary
from exo_runtime.loop.run import run_bundle
from exo_runtime.readers.log import Log, read_log
from exo_runtime.sensors.sensor import Sensor
from exo_runtime.sensors.torque import TorqueSensor

Setup = Literal["locked", "free", "timeout"]
SENSOR = "torque"  # the bench sensor's name, as in --port
LONGEST_RUN_S = 240.0  # longer than any programme, in case the attendant dies
_VIRTUAL_SENSORS = {"load_cell": {"scale": 1e-4, "noisy": True}, "robotous": {"counts_per_nm": 1000}}
_HINTS = {
    "locked": "the shaft must be locked to the torque sensor. Enter stops the torque.",
    "free": "the shaft will spin both ways: nothing may be fixed to it. Enter stops the torque.",
    "timeout": 'when you read "torque on", count to two and pull the CAN plug at the motor, but not its power. '
    "Count to three and plug it in again. The motor may hold its torque all that time.",
}


@dataclass(frozen=True, kw_only=True)
class Bench(ABC):
    sensor: Table = field(default_factory=dict)  # keys that replace those of [rig.sensor]

    VIRTUAL: ClassVar[bool]
    GUARD: ClassVar[Mapping[str, float]] = {}

    def sensors(self, mounted: Mounted) -> dict[str, Table]:
        """The `[sensors]` table of the bench device."""
        name, table = self._sensor(mounted)
        try:
            if issubclass(Sensor.named(table.get("type")), TorqueSensor):
                table["joint"] = mounted.name
            sensor = parse(Sensor, table)  # type: ignore[type-abstract]  # its `type` key picks the subclass
            signals = [signal for feed in sensor.feeds(name) for signal in feed.signals]
        except SettingError as error:
            raise InputError(f"the torque sensor's {error}, under [rig.sensor] or with --sensor KEY=VALUE") from None
        if f"{mounted.name}_torque_nm" not in signals:
            raise InputError(
                f"[rig.sensor] must be a sensor that measures {mounted.name}_torque_nm; set its `type` to that of a "
                'torque sensor, such as "bota"'
            )
        return {name: table}

    def introduce(self, mounted: Mounted) -> str:
        motor, where = mounted.joint.motor, "the virtual rig, where no real motor ran" if self.VIRTUAL else "the bench"
        what = f"{motor.model}, ID {motor.id}, limit {mounted.joint.limit_nm:g} Nm"
        return f"{mounted.name} of {mounted.device.name} ({what}) at {mounted.rate_hz:g} Hz on {where}."

    def _declared(self, mounted: Mounted) -> Table:
        table = mounted.tables.get("rig", {}).get("sensor", {})
        same_type = self.sensor.get("type", table.get("type")) == table.get("type")
        return {**(table if same_type else {}), **self.sensor}

    @abstractmethod
    def _sensor(self, mounted: Mounted) -> tuple[str, Table]: ...

    @abstractmethod
    def run(self, bundle: Bundle, setup: Setup, log: Path) -> Log: ...


@dataclass(frozen=True, kw_only=True)
class RealBench(Bench):
    """A bench with a real motor. Using one applies torque, with no further confirmation."""

    can: Sequence[str] = ()
    port: str = ""  # [SENSOR=]PORT

    VIRTUAL: ClassVar[bool] = False

    def _sensor(self, mounted: Mounted) -> tuple[str, Table]:
        name, table = SENSOR, self._declared(mounted)
        for own, sensor in mounted.device.sensors.items():
            if "type" not in table and any(f"{mounted.name}_torque_nm" in feed.signals for feed in sensor.feeds(own)):
                name, table = own, {**mounted.tables["sensors"][own], **table}
        if "type" not in table:
            raise InputError("no torque sensor is named; add [rig.sensor] to the device file, or give --sensor TYPE")
        named, _, port = self.port.rpartition("=")
        if named not in ("", SENSOR, name):
            raise InputError(f"--port {self.port}: the bench has one sensor; write --port {SENSOR}={port}")
        return name, {**table, "port": port} if port else table

    def run(self, bundle: Bundle, setup: Setup, log: Path) -> Log:
        progress(_HINTS[setup])
        return _run(bundle, RunOptions(arm=True, log=log, can=self.can, keyboard=True))


@dataclass(frozen=True, kw_only=True)
class VirtualBench(Bench):
    """A bench whose motor and torque sensor are simulated."""

    scene: Scene = field(default_factory=Scene)
    virtual_clock: bool = False  # run as fast as possible, and the same each time

    VIRTUAL: ClassVar[bool] = True
    # Virtual hardware falls silent whenever the computer is busy, and can hurt nobody.
    GUARD: ClassVar[Mapping[str, float]] = {"stall_s": 2.0, "motor_silence_s": 0.5, "sensor_silence_s": 0.5}

    def _sensor(self, mounted: Mounted) -> tuple[str, Table]:
        table: Table = {"type": "load_cell", "port": "virtual", **self._declared(mounted)}
        needed: Any = _VIRTUAL_SENSORS.get(table["type"], {})
        return SENSOR, {**needed, **table}

    def run(self, bundle: Bundle, setup: Setup, log: Path) -> Log:
        if self.virtual_clock:
            return self._on_the_virtual_clock(bundle, setup, log)
        for _ in range(3):
            found = self._run_once(bundle, setup, log)
            if not any(fault["fault"] in (Fault.LOOP_STALLED, Fault.LOOP_OVERLOADED) for fault in found.faults):
                break
            progress("the computer was too busy for that run")
        return found

    def _run_once(self, bundle: Bundle, setup: Setup, log: Path) -> Log:
        with VirtualExoskeleton(bundle.device_text, self._scene_for(setup)) as virtual:
            hand = _pulling_the_plug(virtual, bundle) if setup == "timeout" else contextlib.nullcontext()
            with hand:
                return _run(bundle, RunOptions(arm=True, log=log, can=virtual.can, ports=virtual.ports))

    def _on_the_virtual_clock(self, bundle: Bundle, setup: Setup, log: Path) -> Log:
        host = VirtualHost(bundle.device, replace(self._scene_for(setup), trace_s=0), FileRecorder())
        if setup == "timeout":
            (joint,) = host.world.joints.values()
            host.clock.start(_hand(bundle, lambda: joint.motor.commanded_nm * joint.ratio, joint.drive.inject))
        return _run(
            bundle, RunOptions(arm=True, log=log), lambda bundle, given: VirtualRun(bundle, given, host).finish()
        )

    def _scene_for(self, setup: Setup) -> Scene:
        return replace(self.scene, shaft="free" if setup == "free" else "locked")


def _run(bundle: Bundle, options: RunOptions, run: Callable[[Bundle, RunOptions], RunSummary] = run_bundle) -> Log:
    summary = run(bundle, replace(options, companions=[attendant.PLAN], seconds=LONGEST_RUN_S))
    if summary.unreleased:
        problem = f"{summary.unreleased[0]} did not confirm torque off and may hold torque"
        raise CheckError(f"{problem}: CUT THE POWER; the raw data is in {summary.log}")
    if summary.log_problem:
        raise CheckError(f"{summary.log} is incomplete: {summary.log_problem}; run the test again")
    return read_log(summary.log)


def _hand(bundle: Bundle, commanded_nm: Callable[[], float], inject: Callable[[str], object]) -> Iterator[float]:
    """Do what the timeout test asks of a person. It yields the seconds to wait."""
    (joint,) = bundle.device.joints.values()
    while abs(commanded_nm()) <= 0.01 * joint.limit_nm:
        yield 0.2
    yield 0.7
    inject("unplugged")
    yield 1.5 + bundle.device.rig.timeout_s
    inject("none")


@contextlib.contextmanager
def _pulling_the_plug(virtual: VirtualExoskeleton, bundle: Bundle) -> Iterator[None]:
    (joint,), over = bundle.device.joints, threading.Event()

    def commanded_nm() -> float:
        return float(virtual.trace()[f"{joint}_commanded_nm"][-1:].sum())  # the trace may still be empty

    def pull() -> None:
        for wait_s in _hand(bundle, commanded_nm, functools.partial(virtual.inject, joint)):
            if over.wait(wait_s):
                return

    thread = threading.Thread(target=pull)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
