"""A virtual I2C bus with its multiplexers, and the pseudo-terminal behind which it stands in real time."""

import time
from collections.abc import Callable
from typing import Protocol

from exo_rig.virtual.terminal import Terminal
from exo_runtime.sensors.i2c_bus import Seat

_SLOW_S = 0.01  # for which a chip with the fault "slow" holds the bus in each transfer


class Attached(Protocol):
    fault: str

    def transfer(self, data: bytes, count: int) -> bytes: ...


class VirtualI2c:
    port = ""  # as --port takes it

    def __init__(self, clock: Callable[[], float]) -> None:
        self.clock = clock
        self._chips: dict[Seat, Attached] = {}
        self._masks: dict[int, int] = {}
        self.free_s = 0.0  # a slow chip holds it until then

    def attach(self, seat: Seat, chip: Attached) -> None:
        self._chips[seat] = chip
        if seat.multiplexer:
            self._masks[seat.multiplexer] = 0

    def flush(self) -> None:
        """Give the answers that a slow chip has held back."""

    def transfer(self, address: int, data: bytes, count: int) -> bytes | None:
        """Write, and then read `count` bytes. None if nothing answers."""
        if address in self._masks:
            self._masks[address] = data[-1] if data else self._masks[address]
            return bytes([self._masks[address]] * count)
        chips = [
            chip
            for seat, chip in self._chips.items()
            if seat.address == address and chip.fault not in ("stale", "unplugged", "nan")
            if seat.multiplexer is None or self._masks[seat.multiplexer] >> seat.channel & 1
        ]
        if any(chip.fault == "slow" for chip in chips):
            self.free_s = self.clock() + _SLOW_S
        wires = 256**count - 1  # chips that answer together pull each other's bits low
        for chip in chips:
            wires &= int.from_bytes(chip.transfer(data, count))
        return wires.to_bytes(count) if chips else None


class I2cTerminal(VirtualI2c):
    """It answers as `exo_runtime.sensors.i2c_bus.Bridge` expects."""

    def __init__(self) -> None:
        super().__init__(time.monotonic)
        self.terminal = Terminal()
        self.port = self.terminal.path
        self._unread = self._answer = b""

    def serve(self) -> None:
        self._unread += self.terminal.read()
        while len(self._unread) >= 3 and len(self._unread) >= (end := 3 + self._unread[1]):
            (address, _, count), data, self._unread = self._unread[:3], self._unread[3:end], self._unread[end:]
            answer = self.transfer(address, data, count)
            self._answer += bytes(1 + count) if answer is None else b"\x01" + answer
        self.flush()

    def flush(self) -> None:
        if self._answer and self.clock() >= self.free_s:
            self.terminal.write(self._answer)
            self._answer = b""
