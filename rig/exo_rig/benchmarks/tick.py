"""A whole `hip-knee` tick on a virtual clock: decode, network, controller, plausibility, guard, encode, log."""

import contextlib
import math
import os
import struct
import time
from pathlib import Path

from exo_rig.virtual import Scene
from exo_rig.virtual.clock.host import VirtualHost
from exo_rig.virtual.clock.stream import PipeEnd
from exo_runtime.device.bundle import Bundle
from exo_runtime.errors import CheckError
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.links.can import KernelFraming
from exo_runtime.logs.recorder import RecorderProcess
from exo_runtime.loop.operator import Operator
from exo_runtime.loop.pins import SafetyPins
from exo_runtime.loop.session import Session
from exo_runtime.pipeline.assembly import ANY_MASS_KG, Assembly
from exo_runtime.plausibility.check import Failure
from exo_runtime.plausibility.monitor import PlausibilityMonitor
from exo_runtime.safety.guard import State
from exo_runtime.safety.interlock import Interlock
from exo_runtime.safety.watchdog import Watchdog

_CYCLE_TICKS = 200


def _traffic(bundle: Bundle, tick: int) -> tuple[bytes, bytes]:
    """A reply from each motor, and a sample from every sensor: twice what they send, so this is the worst tick."""
    swing = round(400 * math.sin(math.tau * tick / _CYCLE_TICKS)) + tick % 2
    state = ((0x7FFF + swing) << 24 | (0x7FF + swing // 8) << 12 | 0x7FF).to_bytes(5)
    frames = [(0, False, bytes([joint.motor.id, *state, 65, 0])) for joint in bundle.device.joints.values()]
    counts = struct.pack("<3H2x", 32000 + swing, 32100 - swing, 32000 + swing)
    addresses = [use.address for sensor in bundle.device.sensors.values() if (use := sensor.can_use())]
    frames += [(can_id | address, True, counts) for address in addresses for can_id in (0x0CF02A00, 0x08F02D00)]
    words = " ".join(f"{swing / 4000 + field / 100:.4f}" for field in range(51))
    return b"".join(map(KernelFraming.encode, frames)), words.encode()


def _unheeded(monitor: PlausibilityMonitor) -> None:
    """That traffic describes no body. Every check still runs on it, but what they find is dropped."""
    step = monitor.step

    def checked(now_s: float) -> list[Failure]:
        step(now_s)
        monitor.notes.clear()
        return []

    monitor.step = checked  # type: ignore[method-assign]


class _Prepared(KernelFraming):
    """A bus that has its traffic ready, and takes any frame."""

    def __init__(self) -> None:
        super().__init__()
        self.frames = b""

    def read(self) -> bytes:
        return self.frames

    def write(self, messages: bytes) -> None:
        """They go nowhere."""

    def has_queued(self) -> bool:
        return False

    def close(self, discard: bool = False) -> None:
        """It holds nothing."""


class WholeTick:
    """Call it for each tick of a `Session`. A real recorder process takes the log, and throws it away."""

    def __init__(self, bundle: Bundle) -> None:
        device, assembly = bundle.device, Assembly(bundle)
        hardware, host = Hardware(device, dict.fromkeys(device.joints, 0.0)), VirtualHost(device, Scene())
        assembly.use_codecs(hardware)
        self._pipeline, self._bus = assembly.pipeline(ANY_MASS_KG, hardware), _Prepared()
        _unheeded(self._pipeline.monitor)
        host.drivers.can = lambda name, bus: self._bus  # type: ignore[method-assign]
        self._udp = host.ends.datagrams(hardware.wiring.udp[0].sensor)
        self._traffic = [_traffic(bundle, tick) for tick in range(_CYCLE_TICKS)]
        self._stack = stack = contextlib.ExitStack()
        self._recorder = stack.enter_context(contextlib.closing(RecorderProcess()))
        self._recorder.open(Path(os.devnull))
        self._recorder.begin({"started_unix_s": time.time()}, list(hardware.samples.slots))
        links, operator = stack.enter_context(host.links(hardware).opened()), Operator()
        watchdog = Watchdog(PipeEnd(), device.guard.stall_s)  # a lone stream echoes each beat
        interlock, pins = stack.enter_context(contextlib.closing(Interlock(bundle.folder))), SafetyPins(None, None)
        self._session = Session(self._pipeline, host.clock, links, watchdog, self._recorder, operator, interlock, pins)
        self._rate_hz, self._tick = device.rate_hz, 0
        operator.commands.append({"do": "arm"})

    def __call__(self) -> None:
        self._bus.frames, datagram = self._traffic[self._tick % _CYCLE_TICKS]
        self._udp.send(datagram)
        self._session.tick(self._tick, self._tick / self._rate_hz)
        self._tick += 1

    def run_for(self, simulated_s: float) -> None:
        for _ in range(round(simulated_s * self._rate_hz)):
            self()

    def close(self) -> None:
        """A tick without torque, or one that was not logged, is cheaper, and must not be taken for a whole one."""
        self._stack.close()
        if self._pipeline.guard.state is not State.ON or self._recorder.problem:
            raise CheckError(
                "the ticks cannot be timed, "
                f"since the torque or the log stopped: {self._recorder.problem or self._session.faults}"
            )
