"""The virtual chips of an I2C bus, register by register."""

import math
import random
import struct
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar

from exo_rig.virtual.i2c_bus import VirtualI2c
from exo_rig.virtual.sensors import VirtualSensor, to_counts, unit_readings
from exo_runtime.contracts.signals import GRAVITY_M_S2
from exo_runtime.sensors.ads1115 import Ads1115
from exo_runtime.sensors.i2c import I2cSensor
from exo_runtime.sensors.invensense import Icm20948, Mpu

# A force-sensing resistor conducts in proportion to its load, so its divider's voltage levels off.
_SUPPLY_V, _NOISE_V = 3.3, 0.02
_HALF_SUPPLY_PRESSURE = 1.5  # ours: 75 N, so that the default threshold is near the load that closes a virtual switch


def divider_v(pressure: float) -> float:
    """`pressure` is that of a wearer's switch, which closes at a half."""
    pressure = max(pressure, 0.0)
    return _SUPPLY_V * pressure / (pressure + _HALF_SUPPLY_PRESSURE)


class VirtualChip(VirtualSensor):
    rate_hz = 1000.0

    def __init__(self, sensor: I2cSensor, signals: Sequence[str], rng: random.Random, bus: VirtualI2c) -> None:
        super().__init__(signals, rng)
        self._bus, self.port, self._pointer = bus, bus.port, 0
        self.rate_hz = min(2 * sensor.rate_hz, self.rate_hz)  # no reader could tell it from faster
        bus.attach(sensor.seat, self)

    def poll(self, now_s: float, truth: Callable[[str], float]) -> None:
        super().poll(now_s, truth)
        self._bus.flush()

    def transfer(self, data: bytes, count: int) -> bytes:
        self._pointer = data[0] if data else self._pointer
        if data[1:]:
            self._write(self._pointer, data[1:])
        return self._read(self._pointer, count)

    def _send(self, values: list[float], now_s: float) -> None:
        """A chip speaks only when it is asked."""

    @abstractmethod
    def _write(self, register: int, data: bytes) -> None: ...

    @abstractmethod
    def _read(self, register: int, count: int) -> bytes: ...


class _VirtualInvenSense(VirtualChip):
    """It wakes asleep, at its narrowest ranges. Registers of bank N are at 256 N and up."""

    FAULTS = ("stale", "frozen", "saturated", "unplugged", "slow", "reset")
    _AT_RESET: ClassVar[dict[int, int]]
    _POWER: ClassVar[int]
    _DATA: ClassVar[tuple[int, str]]  # its first register, and its layout
    _RANGES: ClassVar[tuple[int, int, int]]  # the gyro's register, the accelerometer's, and the lowest bit in them

    def __init__(self, imu: Mpu | Icm20948, signals: Sequence[str], rng: random.Random, bus: VirtualI2c) -> None:
        super().__init__(imu, signals, rng, bus)
        self._imu, self._registers = imu, dict(self._AT_RESET)

    def _send(self, values: list[float], now_s: float) -> None:
        if self.fault == "reset":  # a dip in its power, which is over at once
            self._registers, self.fault = dict(self._AT_RESET), ""

    def _place(self, register: int) -> int:
        return register

    def _write(self, register: int, data: bytes) -> None:
        for place, value in enumerate(data, self._place(register)):
            self._registers[place] = value
            if place == self._POWER and value & 0x80:
                self._registers = dict(self._AT_RESET)

    def _read(self, register: int, count: int) -> bytes:
        registers, (gyro, accel, bit), (first, layout) = self._registers, self._RANGES, self._DATA
        if count and not registers[self._POWER] & 0x40:
            rates_rad_s, felt_m_s2 = unit_readings(self._imu, self._values)
            rates_rad_s[2] += 100 * (self.fault == "saturated")
            per_rad_s = 32768 / math.radians(250 << (registers.get(gyro, 0) >> bit & 3))
            per_m_s2 = (16384 >> (registers.get(accel, 0) >> bit & 3)) / GRAVITY_M_S2
            counts = *to_counts(felt_m_s2, per_m_s2), *to_counts(rates_rad_s, per_rad_s)
            registers.update(enumerate(struct.pack(layout, *counts), first))
        return bytes(registers.get(self._place(register) + offset, 0) for offset in range(count))


class VirtualMpu(_VirtualInvenSense):
    _AT_RESET: ClassVar = {0x75: 0x68, 0x6B: 0x40}
    _POWER, _DATA, _RANGES = 0x6B, (0x3B, ">3h2x3h"), (0x1B, 0x1C, 3)


class VirtualIcm(_VirtualInvenSense):
    _AT_RESET: ClassVar = {0x00: 0xEA, 0x06: 0x41, 0x201: 0x01, 0x214: 0x01}
    _POWER, _DATA, _RANGES = 0x06, (0x2D, ">6h"), (0x201, 0x214, 1)

    def _place(self, register: int) -> int:
        return register if register == 0x7F else (self._registers.get(0x7F, 0) >> 4 << 8) + register


class VirtualAds1115(VirtualChip):
    """A conversion takes its time, and until it ends the result is the previous one."""

    FAULTS = ("stale", "frozen", "unplugged", "slow")

    def __init__(self, converter: Ads1115, signals: Sequence[str], rng: random.Random, bus: VirtualI2c) -> None:
        super().__init__(converter, signals[len(converter.switches) :], rng, bus)  # it sees the volts alone
        self._inputs = {4 + number: index for index, number in enumerate(converter.inputs)}
        self._configuration, self._result, self._done_s = 0x0583, 0, -math.inf

    def _write(self, register: int, data: bytes) -> None:
        if register == 1:
            self._configuration = int.from_bytes(data) & 0x7FFF
            if data[0] & 0x80 or not data[0] & 1:
                self._done_s = self._bus.clock() + 1 / (8, 16, 32, 64, 128, 250, 475, 860)[data[-1] >> 5]

    def _read(self, register: int, count: int) -> bytes:
        busy = self._bus.clock() < self._done_s
        if not busy and self._done_s > -math.inf:
            source = self._inputs.get(self._configuration >> 12)
            volts = self._rng.gauss(0.0 if source is None else self._values[source], _NOISE_V)
            span_v = (6.144, 4.096, 2.048, 1.024, 0.512, 0.256, 0.256, 0.256)[self._configuration >> 9 & 7]
            (self._result,), self._done_s = to_counts([volts], 32768 / span_v), -math.inf
        word = self._configuration | 0x8000 * (not busy) if register else self._result & 0xFFFF
        return (word.to_bytes(2) * count)[:count]
