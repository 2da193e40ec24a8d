"""Records every input for a while. The motors are polled with the frames that release them, and no others."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exo_runtime.contracts.samples import Samples
from exo_runtime.device.device import Device
from exo_runtime.errors import CheckError
from exo_runtime.hardware.hardware import Hardware
from exo_runtime.loop.host import Host, RealHost
from exo_runtime.safety.guard import Guard

Recording = dict[str, NDArray[np.float64]]
Watcher = Callable[[Samples], bool]  # is shown each row, and says whether to go on
_RATE_HZ = 200.0


class Finding(NamedTuple):
    ok: bool  # nothing was found to be wrong
    code: str  # for scripts
    message: str
    skipped: bool = False  # the check could not be made, so it neither passed nor failed


def skipped(code: str, message: str) -> Finding:
    return Finding(True, code, message, skipped=True)


def summarise(findings: list[Finding]) -> dict[str, object]:
    """For --json."""
    return {"findings": [each._asdict() for each in findings], "skipped": sum(each.skipped for each in findings)}


def describe(findings: list[Finding]) -> list[str]:
    lines = [f"{'SKIP' if each.skipped else 'ok  ' if each.ok else 'FAIL'}  {each.message}" for each in findings]
    if count := sum(each.skipped for each in findings):
        lines.append(f"{count} {'check was' if count == 1 else 'checks were'} skipped, and may hide a fault; see SKIP")
    return lines


def host_or_real(host: Host | None) -> contextlib.AbstractContextManager[Host]:
    return contextlib.nullcontext(host) if host else contextlib.closing(RealHost(_RATE_HZ))


def observe(
    device: Device, seconds: float, passive: bool = False, watcher: Watcher | None = None, host: Host | None = None
) -> Recording:
    """Every signal by name, from when all had been received once. A fault raises CheckError.

    `passive` leaves the drives as they are, where their make allows. `watcher` may end it before `seconds`.
    """
    hardware = Hardware(device)
    guard = Guard(hardware, device.guard)  # never armed: it is here for its checks
    rows: list[list[float]] = []
    heard_slots = [slot for name, slot in hardware.samples.slots.items() if name.endswith("_heard_s")]

    def tick(_: int, now_s: float) -> bool:
        values = hardware.samples.values
        links.drain(now_s)
        for trouble in links.troubles:
            guard.trip(*trouble)
        guard.step(None, now_s)
        for actuator in hardware.actuators:
            if frame := actuator.poll() if passive else actuator.frame(False, 0.0):
                links.can[actuator.joint.motor.bus].send(frame)
        if min(values[slot] for slot in heard_slots) >= 0:
            values[1] = now_s
            rows.append(values.copy())
            if watcher and not watcher(hardware.samples):
                return False
        return not guard.fault and not (rows and now_s - rows[0][1] >= seconds)

    with host_or_real(host) as host, host.claim(device.buses.values()), host.links(hardware).opened() as links:
        host.clock.restart()
        host.clock.run(tick)
    if guard.fault:
        raise CheckError(guard.events[0]["message"])
    return dict(zip(hardware.samples.slots, np.array(rows).T, strict=True))
