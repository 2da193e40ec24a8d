"""TDK InvenSense IMUs on I2C: the MPU-6050 and MPU-9250 families, and the ICM-20948."""

import math
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from exo_runtime.contracts.samples import Feed, FeedSpec
from exo_runtime.contracts.settings import setting
from exo_runtime.contracts.signals import GRAVITY_M_S2
from exo_runtime.sensors.i2c import ChipError, I2cSensor, Sample, Take
from exo_runtime.sensors.i2c_bus import Chip
from exo_runtime.sensors.imu import Imu

# Each range's place here is its code.
_COUNTS_PER_DEG_S = {250: 131.0, 500: 65.5, 1000: 32.8, 2000: 16.4}
_COUNTS_PER_G = {2: 16384, 4: 8192, 8: 4096, 16: 2048}
_RESET, _AWAKE = 0x80, 0x01  # of the power register; awake, it runs on the gyro's clock
_RESET_S, _SETTLE_S = 0.1, 0.06
_WAS_RESET = "it has lost its settings, as after a dip in its power"


@dataclass(frozen=True, kw_only=True)
class _InvenSense(I2cSensor, Imu):
    address: int = setting(0x68, low=0x68, high=0x69)
    gyro_range_deg_s: Literal[250, 500, 1000, 2000] = 2000  # the gyro is set to this range
    accel_range_g: Literal[2, 4, 8, 16] = 16  # the accelerometer is set to this range

    def __post_init__(self) -> None:
        I2cSensor.__post_init__(self)
        Imu.__post_init__(self)

    def feeds(self, name: str) -> Sequence[FeedSpec]:
        return self.feed(name, self.advice)

    def taker(self, feed: Feed) -> Take:
        give = self.giver(feed)
        return lambda values, now_s, saturated: give(values[:3], values[3:], now_s, saturated)

    def _codes(self) -> tuple[int, int]:
        return list(_COUNTS_PER_DEG_S).index(self.gyro_range_deg_s), list(_COUNTS_PER_G).index(self.accel_range_g)

    def _sample(self, counts: Sequence[int]) -> Sample:
        """The accelerometer's three counts come first."""
        rates = [math.radians(count / _COUNTS_PER_DEG_S[self.gyro_range_deg_s]) for count in counts[3:]]
        felt = [count * GRAVITY_M_S2 / _COUNTS_PER_G[self.accel_range_g] for count in counts[:3]]
        return Sample(rates + felt, max(map(abs, counts)) >= 0x7FFF)


def _identify(chip: Chip, register: int, names: Mapping[int, str]) -> None:

    if (found := chip.read(register)[0]) not in names:
        raise ChipError(f"the chip there has the ID {found:#04x}, and is not an {' or '.join(names.values())}")


@dataclass(frozen=True, kw_only=True)
class Mpu(_InvenSense):
    def converse(self, chip: Chip) -> Iterator[float | Sample]:
        power, divider, low_pass, gyro, accel, data = 0x6B, 0x19, 0x1A, 0x1B, 0x1C, 0x3B
        _identify(chip, 0x75, {0x68: "MPU-6050", 0x70: "MPU-6500", 0x71: "MPU-9250", 0x73: "MPU-9255"})
        chip.write(power, _RESET)
        yield _RESET_S
        chip.write(power, _AWAKE)
        filter_code = 2 if self.rate_hz >= 200 else 3  # 98 or 42 Hz
        gyro_code, accel_code = self._codes()
        wanted = {divider: 0, low_pass: filter_code, gyro: gyro_code << 3, accel: accel_code << 3}
        for register, value in wanted.items():
            chip.write(register, value)
        yield _SETTLE_S
        while True:
            counts = struct.unpack(">3h2x3h", chip.read(data, 14))
            # After a reset it would read up to eight times too high, so every sample is checked.
            if list(chip.read(low_pass, 3)) != [wanted[low_pass], wanted[gyro], wanted[accel]]:
                raise ChipError(_WAS_RESET)
            yield self._sample(counts)


@dataclass(frozen=True, kw_only=True)
class Icm20948(_InvenSense):
    def converse(self, chip: Chip) -> Iterator[float | Sample]:
        bank, power, gyro, accel, data = 0x7F, 0x06, 0x01, 0x14, 0x2D
        chip.write(bank, 0)
        _identify(chip, 0x00, {0xEA: "ICM-20948"})
        chip.write(power, _RESET)
        yield _RESET_S
        chip.write(power, _AWAKE)
        yield _SETTLE_S
        chip.write(bank, 2 << 4)
        for register, code in zip((gyro, accel), self._codes(), strict=True):
            chip.write(register, code << 1 | 1)  # with its filter on
            if chip.read(register)[0] != code << 1 | 1:
                raise ChipError("it does not accept its range setting")
        chip.write(bank, 0)
        yield _SETTLE_S
        while True:
            counts = struct.unpack(">6h", chip.read(data, 12))
            if chip.read(power)[0] != _AWAKE:  # a reset leaves it asleep
                raise ChipError(_WAS_RESET)
            yield self._sample(counts)
