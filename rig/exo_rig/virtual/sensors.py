"""Virtual sensors. Each reads true signals by name, adds noise, and sends them in its own wire format."""

import math
import operator
import random
import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar

from exo_rig.virtual.ends import DatagramEnd, Pin, Publisher, SerialEnd
from exo_rig.virtual.mishap import Faulty
from exo_runtime.contracts.signals import GRAVITY_M_S2
from exo_runtime.sensors.imu import Imu
from exo_runtime.sensors.moticon import Insole, Moticon
from exo_runtime.sensors.openimu import OpenImu
from exo_runtime.sensors.serial_text import SerialText
from exo_runtime.sensors.sync import GAPS_S, Sync

_NOISE = {"_rad_s": 0.003, "_m_s2": 0.02, "_nm": 0.01}  # standard deviations, by unit


def noise_of(signal: str) -> float:
    return next((size for unit, size in _NOISE.items() if signal.endswith(unit)), 0.0)


def is_of_the_body(signal: str) -> bool:
    """Others, such as a converter's volts and a sync pulse, are made up by their virtual sensor."""
    return not (signal.endswith("_v") or signal.startswith("sync_"))


def _to_sensor_axes(ours: Sequence[float], axes: Sequence[str]) -> list[float]:
    by_letter = {axis[-1]: -value if axis[0] == "-" else value for axis, value in zip(axes, ours, strict=True)}
    return [by_letter[letter] for letter in sorted(by_letter)]


def unit_readings(imu: Imu, values: Sequence[float]) -> tuple[list[float], list[float]]:
    """An IMU's six signals, as rates and accelerations in the unit's own axes."""
    return _to_sensor_axes(values[:3], imu.gyro_axes), _to_sensor_axes(values[3:], imu.accel_axes)


def to_counts(values: Sequence[float], counts_per_unit: float) -> list[int]:
    """In 16 bits, clipped. They have no NaN."""
    return [round(min(max(each * counts_per_unit, -32768), 32767)) if each == each else 0 for each in values]


class VirtualSensor(Faulty, ABC):
    FAULTS: ClassVar[tuple[str, ...]] = ("stale", "frozen", "nan", "saturated", "unplugged")
    rate_hz: float
    port = ""  # as --port takes it

    def __init__(self, signals: Sequence[str], rng: random.Random) -> None:
        self.signals, self._rng = signals, rng
        self._noise = [noise_of(name) for name in signals]
        self._values = [0.0] * len(signals)
        self._due_s = 0.0

    def poll(self, now_s: float, truth: Callable[[str], float]) -> None:
        if now_s < self._due_s:
            return
        self._due_s = max(self._due_s + 1 / self.rate_hz, now_s + 0.5 / self.rate_hz)
        fault = self.fault
        if fault != "frozen":
            self._values = values = [*map(truth, self.signals)]
            for index, noise in enumerate(self._noise):
                if noise:
                    values[index] += self._rng.gauss(0.0, noise)
        if fault not in ("stale", "unplugged"):
            self._send([math.nan] * len(self._values) if fault == "nan" else self._values, now_s)

    @abstractmethod
    def _send(self, values: list[float], now_s: float) -> None: ...


class VirtualImu(VirtualSensor):
    def __init__(self, imu: OpenImu, signals: Sequence[str], rng: random.Random, bus: Publisher) -> None:
        super().__init__(signals, rng)
        self._imu, self._bus, self.rate_hz = imu, bus, imu.rate_hz

    def _send(self, values: list[float], now_s: float) -> None:
        imu = self._imu
        if not math.isfinite(sum(values)):
            return  # the format has no NaN
        rates_rad_s, felt_m_s2 = unit_readings(imu, values)
        rates_rad_s[2] += 1e3 * (self.fault == "saturated")
        rates = [(math.degrees(rate) - imu.gyro_offset_deg_s) * imu.gyro_counts_per_deg_s for rate in rates_rad_s]
        accelerations = [(value - imu.accel_offset_m_s2) * imu.accel_counts_per_m_s2 for value in felt_m_s2]
        self._bus.publish(
            [
                (
                    can_id | imu.address,
                    True,
                    struct.pack("<3H2B", *(min(max(round(c), 0), 64000) for c in counts), 0, 6),
                )
                for can_id, counts in ((0x0CF02A00, rates), (0x08F02D00, accelerations))
            ]
        )


class VirtualInsoles(VirtualSensor):
    rate_hz = 100.0

    def __init__(self, insoles: Moticon, signals: Sequence[str], rng: random.Random, datagrams: DatagramEnd) -> None:
        super().__init__(signals, rng)
        self._insoles, self._datagrams = insoles, datagrams
        self.port = self._datagrams.port

    def _send(self, values: list[float], now_s: float) -> None:
        numbers = [now_s, *self._foot(values[:9], self._insoles.left), *self._foot(values[9:], self._insoles.right)]
        self._datagrams.send(" ".join(f"{number:.4f}" for number in numbers).encode())

    @staticmethod
    def _foot(values: list[float], insole: Insole) -> list[float]:
        force_n = values[8]
        return [
            *(value / GRAVITY_M_S2 for value in _to_sensor_axes(values[3:6], insole.accel_axes)),
            *(math.degrees(value) for value in _to_sensor_axes(values[:3], insole.gyro_axes)),
            *(value / insole.cop_scale for value in _to_sensor_axes(values[6:8], insole.cop_axes)),
            *[force_n / 160] * 16,  # spread evenly over 160 cm²
            force_n,
        ]


class VirtualSerialSensor(VirtualSensor):
    def __init__(self, signals: Sequence[str], rng: random.Random, line: SerialEnd) -> None:
        super().__init__(signals, rng)
        self._terminal, self.port = line, line.path

    def inject(self, fault: str) -> None:
        super().inject(fault)
        if fault == "unplugged":
            self._terminal.unplug()
        else:
            self._terminal.plug()

    def poll(self, now_s: float, truth: Callable[[str], float]) -> None:
        if heard := self._terminal.read():
            self._terminal.write(self._obey(heard))
        super().poll(now_s, truth)

    def _obey(self, heard: bytes) -> bytes:
        """Take commands, and return the answer."""
        return b""

    def _garbled(self, message: bytes) -> bytes:
        """Under the fault "garbage", part of some messages is overwritten by noise."""
        if not (self.fault == "garbage" and message and self._rng.random() < 0.2):
            return message
        noise = bytes(self._rng.randrange(128, 256) for _ in range(5))
        return message[: self._rng.randrange(len(message))] + noise + message[-2:]


class VirtualSerialText(VirtualSerialSensor):
    rate_hz = 500.0

    def __init__(self, sensor: SerialText, rng: random.Random, line: SerialEnd) -> None:
        super().__init__(sensor.signals, rng, line)
        self.rate_hz = sensor.rate_hz or self.rate_hz
        self._scales, self._offsets = sensor.scales, sensor.offsets or [0.0] * len(sensor.scales)
        self._form = b",".join([b"%.7f"] * len(sensor.scales)) + b"\r\n"
        if sensor.noisy:  # its last digit flickers, even while its signal rests
            self._noise = [noise or 1e-6 * abs(scale) for noise, scale in zip(self._noise, sensor.scales, strict=True)]

    def _send(self, values: list[float], now_s: float) -> None:
        numbers = map(operator.add, map(operator.truediv, values, self._scales), self._offsets)
        self._terminal.write(self._form % (*numbers,))


class VirtualSync(VirtualSensor):
    """An input gets a pulse now and then, as from a motion-capture system."""

    FAULTS = ("stale", "unplugged")

    def __init__(self, sync: Sync, rng: random.Random, pin: Pin) -> None:
        super().__init__([], rng)
        self._pin, self._pulses, self.rate_hz, self.port = pin, sync.direction == "in", 1.0, pin.port

    def _send(self, values: list[float], now_s: float) -> None:
        self.rate_hz = 1 / self._rng.uniform(*GAPS_S)
        if self._pulses:
            self._pin.pulse(now_s)
