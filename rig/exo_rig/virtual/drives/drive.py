"""What the firmware of every virtual drive shares."""

from abc import ABC, abstractmethod
from typing import ClassVar

from exo_rig.virtual.mishap import Faulty
from exo_rig.virtual.motor import Setpoint, VirtualMotor
from exo_runtime.contracts.wiring import Frame
from exo_runtime.motors.settings import Motor


def from_code(code: int, span: float, bits: int) -> float:
    """A field that runs from -span to span."""
    return -span + code * 2 * span / ((1 << bits) - 1)


def to_code(value: float, span: float, bits: int, wraps: bool = False) -> int:
    above = (value + span) % (2 * span) if wraps else min(max(value + span, 0), 2 * span)
    return round(above / (2 * span) * ((1 << bits) - 1))


class Drive(Faulty, ABC):
    """A virtual motor drive. A new one is in its power-up state."""

    FAULTS: ClassVar[tuple[str, ...]] = ("silent", "unplugged", "driver_error")

    def __init__(self, settings: Motor, motor: VirtualMotor) -> None:
        self.settings, self.motor = settings, motor
        self.enabled = False
        self.timeout_s = 0.0  # as set over the bus; 0 is off
        self.timed_out = False
        self._stored = Setpoint(motor.traits.stale_command_nm)
        self._fed_s = 0.0

    @abstractmethod
    def obey(self, frame: Frame, now_s: float) -> list[Frame]:
        """Act on a frame, if it is for this drive. Returns its answers."""

    def speak(self, now_s: float) -> list[Frame]:
        """The status frames that it sends without a request."""
        return []

    def hear(self, frame: Frame, now_s: float) -> list[Frame]:
        answers = [] if self.fault == "unplugged" else self.obey(frame, now_s)
        return [] if self.fault == "silent" else answers

    def broadcast(self, now_s: float) -> list[Frame]:
        """Call at every step, which is also when its time-out runs."""
        if self.enabled and 0 < self.timeout_s < now_s - self._fed_s:
            self.timed_out = True
            self.switch(False, now_s)
        frames = self.speak(now_s)
        return [] if self.fault in ("silent", "unplugged") else frames

    def store(self, command: Setpoint, now_s: float) -> None:
        """It remembers a command even while it is disabled."""
        self._stored, self._fed_s = command, now_s
        self.motor.command(command if self.enabled else Setpoint(), now_s)

    def switch(self, on: bool, now_s: float) -> None:
        self.enabled = on
        self.store(self._stored if on else Setpoint(), now_s)

    @property
    def reported_nm(self) -> float:
        """The torque that it reports, which is the commanded one and not the true one."""
        return self.motor.produced_nm / (self.motor.traits.gain or 1.0)
