"""Chips on an I2C bus, some of them behind TCA9548A multiplexers. Every call here blocks."""

import os
from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import serial

from exo_runtime.errors import InputError

_BRIDGE_PATIENCE_S = 0.5


class Smbus(Protocol):
    """The part of smbus2 that is used. Each call raises OSError if the chip does not answer."""

    def write_byte(self, address: int, value: int, /) -> None: ...

    def write_i2c_block_data(self, address: int, register: int, data: list[int], /) -> None: ...

    def read_i2c_block_data(self, address: int, register: int, count: int, /) -> list[int]: ...


class TransferBus(ABC):
    """An `Smbus` that is made of plain transfers."""

    def write_byte(self, address: int, value: int, /) -> None:
        self._transfer(address, [value], 0)

    def write_i2c_block_data(self, address: int, register: int, data: list[int], /) -> None:
        self._transfer(address, [register, *data], 0)

    def read_i2c_block_data(self, address: int, register: int, count: int, /) -> list[int]:
        return self._transfer(address, [register], count)

    @abstractmethod
    def _transfer(self, address: int, data: list[int], count: int) -> list[int]: ...


class Bridge(TransferBus):
    """A bus at the far end of a pseudo-terminal, as the virtual exoskeleton offers one.

    A request is the address, the number of bytes to write, the number to read, and those to write. Its answer is
    1 if the chip answered or else 0, and then as many bytes as were to be read.
    """

    def __init__(self, path: str) -> None:
        self._line = serial.Serial(path, timeout=_BRIDGE_PATIENCE_S)

    def _transfer(self, address: int, data: list[int], count: int) -> list[int]:
        self._line.read(self._line.in_waiting)  # an answer that came too late
        self._line.write(bytes([address, len(data), count, *data]))
        answer = self._line.read(1 + count)
        if len(answer) != 1 + count or not answer[0]:
            raise OSError(f"nothing answers at {address:#x}")
        return list(answer[1:])


def open_bus(port: str) -> Smbus:
    try:
        if os.path.realpath(port).startswith("/dev/pts/"):
            return Bridge(port)
        from smbus2 import SMBus

        bus: Smbus = SMBus(port)
    except ImportError:
        raise InputError("I2C sensors need smbus2; install the extra: pip install '.[i2c]'") from None
    except (OSError, ValueError) as error:
        fix = "switch it on with dtparam=i2c_arm=on, and check that you are in the i2c group"
        raise InputError(f"cannot open the I2C bus {port}: {error}; {fix}") from None
    return bus


class Seat(NamedTuple):
    """Where a chip is on its bus."""

    address: int
    multiplexer: int | None = None
    channel: int = 0

    def __str__(self) -> str:
        behind = f" on channel {self.channel} of the multiplexer at {self.multiplexer:#x}" if self.multiplexer else ""
        return f"address {self.address:#x}{behind}"

    def clashes_with(self, other: "Seat") -> bool:
        """A chip that is behind no multiplexer answers whichever channel is open."""
        return self == other or (self.address == other.address and None in (self.multiplexer, other.multiplexer))


class Multiplexers:
    """Keeps one channel open at most, since chips behind different ones may share an address."""

    def __init__(self, bus: Smbus, addresses: set[int]) -> None:
        self._bus = bus
        self._masks: dict[int, int | None] = dict.fromkeys(sorted(addresses))

    def reach(self, seat: Seat) -> None:
        if seat.multiplexer is None:
            return
        for address in self._masks:
            if address != seat.multiplexer:
                self._set(address, 0)
        self._set(seat.multiplexer, 1 << seat.channel)

    def forget(self) -> None:
        """After an error, one may have been reset."""
        self._masks = dict.fromkeys(self._masks)

    def _set(self, address: int, mask: int) -> None:
        if self._masks[address] != mask:
            self._bus.write_byte(address, mask)
            self._masks[address] = mask


class Chip:
    """One chip's registers."""

    def __init__(self, bus: Smbus, multiplexers: Multiplexers, seat: Seat) -> None:
        self._bus, self._multiplexers, self._seat = bus, multiplexers, seat

    def write(self, register: int, *data: int) -> None:
        self._multiplexers.reach(self._seat)
        self._bus.write_i2c_block_data(self._seat.address, register, list(data))

    def read(self, register: int, count: int = 1) -> bytes:
        self._multiplexers.reach(self._seat)
        data = bytes(self._bus.read_i2c_block_data(self._seat.address, register, count))
        if len(data) != count:
            raise OSError(f"it gave {len(data)} bytes for {count}")
        return data
