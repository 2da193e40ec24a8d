"""The watchdog's own process. When the heartbeat stops it ends the control process and releases the motors.

It sends no frame but those that release, so it cannot give torque however late it wakes.
"""

import contextlib
import importlib
import json
import os
import select
import signal
import socket
import sys
import time

import can

from exo_runtime.links.bus import Bus
from exo_runtime.links.can import LinkError, open_can
from exo_runtime.links.socketcan import long_queue
from exo_runtime.links.tty import hold_until_unplugged
from exo_runtime.motors.settings import Motor
from exo_runtime.processes.realtime import WATCHDOG_PRIORITY, prioritise
from exo_runtime.safety.release import cut_the_power, release_motors
from exo_runtime.safety.watchdog import BEAT, BEAT_S, DONE, TAKE_OVER, HeartbeatMonitor

_SLOWEST_OPEN_S = 1.0


def main(channel: socket.socket) -> None:
    with channel.makefile("rb") as lines:
        plan = json.loads(lines.readline())
    buses = {name: Bus(**table) for name, table in plan["buses"].items()}
    motors = {name: Motor(**table) for name, table in plan["motors"].items()}
    # SIGTERM makes it stop answering, which faults the loop; it keeps watch until the motors are released.
    monitor = HeartbeatMonitor(channel, plan["stall_s"])
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: setattr(monitor, "answers", False))
    refusal = next(filter(None, map(_try_opening, buses.values())), "")
    prioritise(WATCHDOG_PRIORITY)
    with contextlib.suppress(OSError):
        channel.sendall(json.dumps(refusal).encode() + b"\n")
        if channel.recv(1) != BEAT:
            return  # the loop never started
    last_message = _watch(channel, monitor)
    if last_message == DONE:
        return
    if last_message != TAKE_OVER:
        _end_control_process(plan["pid"])
    if failed := release_motors(buses, motors):
        print(f"exoloop watchdog: {cut_the_power(failed)}", file=sys.stderr)
    elif last_message != TAKE_OVER:
        print("exoloop watchdog: the control process died or froze; the motors were released", file=sys.stderr)


def _try_opening(bus: Bus) -> str:
    """Open the bus once, which also loads all that a release needs. Returns why one would fail."""
    if bus.interface == "virtual":
        return f"{bus} cannot be opened by the separate watchdog process; use socketcand or slcan"
    with contextlib.suppress(KeyError, ImportError, OSError):
        importlib.import_module(can.interfaces.BACKENDS[bus.interface][0])
        if bus.interface == "slcan":
            hold_until_unplugged(bus.channel.partition("@")[0])
    began_s = time.monotonic()
    try:
        link = open_can(bus, exclusive=False)
    except LinkError as error:
        return f"a second process cannot open {bus} ({error})"
    took_s = time.monotonic() - began_s
    link.close()
    return f"{bus} takes {took_s:.1f} s to open; use another adapter" if took_s > _SLOWEST_OPEN_S else long_queue(bus)


def _watch(channel: socket.socket, monitor: HeartbeatMonitor) -> bytes:
    channel.setblocking(False)
    message = BEAT
    while message == BEAT:
        began_s = time.monotonic()
        select.select([channel], [], [], BEAT_S)
        message = monitor.look(time.monotonic() - began_s)
    return message


def _end_control_process(pid: int) -> None:
    """A frozen process must never wake and send again. While it is our parent, its number is not reused."""
    if os.getppid() == pid:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    deadline_s = time.monotonic() + 0.03
    while os.getppid() == pid and time.monotonic() < deadline_s:
        time.sleep(0.001)
