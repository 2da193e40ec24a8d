"""The heartbeat between the control process and its watchdog. Each of the two faults when the other falls silent."""

import contextlib
import json
import os
from collections.abc import Sequence

from exo_runtime.hardware.parts import Parts
from exo_runtime.links.tty import lasting_bus
from exo_runtime.processes.spawn import ByteStream, reap, spawn

BEAT, DONE, TAKE_OVER, GONE = b".", b"q", b"r", b""
BEAT_S = 0.01
_START_S = 20.0


class Watchdog:
    """The control process's side."""

    def __init__(self, channel: ByteStream, stall_s: float) -> None:
        self._channel, self._stall_s = channel, stall_s
        self._beat_s, self._silent_s = -BEAT_S, 0.0

    def await_ready(self) -> str:
        """Returns why it could not release the motors, or nothing."""
        return ""

    def beat(self, now_s: float) -> bool:
        """Call every tick. False once the watchdog has died or frozen."""
        since_s = now_s - self._beat_s
        if since_s >= BEAT_S * 0.9:
            self._beat_s = now_s
            try:
                self._channel.send(BEAT)
                self._silent_s = 0.0 if self._channel.recv(4096) else self._stall_s
            except BlockingIOError:
                self._silent_s += min(since_s, 2 * BEAT_S)  # our own lateness is not its silence
            except OSError:
                self._silent_s = self._stall_s
        return self._silent_s < self._stall_s

    def finish(self, released: bool) -> None:
        """Dismiss it, or leave it to try the release once we have let go of the buses."""
        with contextlib.suppress(OSError):
            self._channel.send(DONE if released else TAKE_OVER)


class WatchdogProcess(Watchdog):
    def __init__(self, parts: Parts, stall_s: float, claims: Sequence[int]) -> None:
        self._process, self._socket = spawn("exo_runtime.beside.watchdog_process", claims)
        super().__init__(self._socket, stall_s)
        motors = {name: joint.motor for name, joint in parts.joints.items()}
        plan = {
            "pid": os.getpid(),
            "stall_s": stall_s,
            "buses": {motor.bus: vars(lasting_bus(parts.buses[motor.bus])) for motor in motors.values()},
            "motors": {name: vars(motor) for name, motor in motors.items()},
        }
        self._socket.sendall(json.dumps(plan).encode() + b"\n")

    def await_ready(self) -> str:
        """Wait while it tries the buses."""
        self._socket.settimeout(_START_S)
        try:
            with self._socket.makefile("rb") as answers:
                return str(json.loads(answers.readline()))
        except (OSError, ValueError):
            return "the watchdog did not start"
        finally:
            self._socket.setblocking(False)

    def finish(self, released: bool) -> None:
        super().finish(released)
        reap(self._process, 0.2 if released else 7.0)
        self._socket.close()


class HeartbeatMonitor:
    """The watchdog's side. It reads no clock."""

    def __init__(self, channel: ByteStream, stall_s: float) -> None:
        self._channel, self._stall_s = channel, stall_s
        self._silent_s = 0.0
        self.answers = True

    def look(self, waited_s: float) -> bytes:
        """Call at least every `BEAT_S`. Returns BEAT while all is well, and then DONE, TAKE_OVER or GONE."""
        try:
            word = self._channel.recv(4096)[-1:]
        except BlockingIOError:
            self._silent_s += min(waited_s, 2 * BEAT_S)  # a pause of the whole machine is not silence
            return BEAT if self._silent_s < self._stall_s else GONE
        except OSError:
            return GONE
        self._silent_s = 0.0
        if word == BEAT and self.answers:
            with contextlib.suppress(OSError):
                self._channel.send(BEAT)
        return word
