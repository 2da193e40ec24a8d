"""The registers of a drive that must be right before it is enabled.

They are read round and round while the motor is off, since a drive forgets what was written when it loses power.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from exo_runtime.contracts.wiring import Frame

TIMEOUT_S = 0.1  # after which a drive that gets no command is to switch itself off


class Register(NamedTuple):
    """A setting of a drive that must read from `low` to `high` before it is enabled."""

    what: str  # in words
    read: Frame
    low: float
    high: float
    advice: str  # for when it cannot be corrected
    write: Frame | None = None  # the frame that corrects it


def timeout_register(read: Frame, write: Frame, advice: str) -> Register:
    return Register("command time-out in seconds", read, 0.8 * TIMEOUT_S, 1.2 * TIMEOUT_S, advice, write)


class SetUp:
    """A drive's registers to check before it is enabled. Each is logged as the signal `<joint>_drive_<key>`."""

    def __init__(self, registers: Mapping[str, Register]) -> None:
        self.registers = dict(registers)
        self.values = dict.fromkeys(registers, math.nan)  # as last read
        self._round = list(registers)
        self._asked: set[str] = set()
        self._right: set[str] = set()
        self._to_write: list[Frame] = []

    def request(self) -> Frame | None:
        """The next frame to send. Only a read confirms a write."""
        return self._to_write.pop() if self._to_write else self.read_next()

    def read_next(self) -> Frame | None:
        if not self._round:
            return None
        key = self._round.pop(0)
        self._round.append(key)
        self._asked.add(key)
        return self.registers[key].read

    def answer(self, key: str, value: float) -> bool:
        """Take what was read, or NaN if the read failed. Returns whether it was asked for and is right."""
        if key not in self._asked:
            return False
        self._asked.remove(key)
        register, self.values[key] = self.registers[key], value
        if register.low <= value <= register.high:
            self._right.add(key)
            return True
        self._right.discard(key)
        if register.write and not math.isnan(value) and register.write not in self._to_write:
            self._to_write.append(register.write)
        return False

    def forget(self) -> None:
        self._right.clear()

    def first_unconfirmed(self) -> int | None:
        """Its place among the registers."""
        return next((index for index, key in enumerate(self.registers) if key not in self._right), None)
