"""Virtual torque sensors on pseudo-terminals. Like real ones, most are silent until they are spoken to."""

import math
import random
import re
import struct
from abc import abstractmethod
from collections import deque
from collections.abc import Callable

from exo_rig.virtual.ends import SerialEnd
from exo_rig.virtual.sensors import VirtualSensor, VirtualSerialSensor
from exo_runtime.sensors.bota import Bota
from exo_runtime.sensors.load_cell import LoadCell
from exo_runtime.sensors.mark10 import Mark10
from exo_runtime.sensors.robotous import Robotous
from exo_runtime.sensors.torque import AXES, TorqueSensor

_LINES = ("HX711 reading: {}", "{}", "{} N", "{} Nm", "{},0", "0,{}")  # the first that a pattern reads is sent


class VirtualTorqueSensor(VirtualSerialSensor):
    """Its samples are as late as its `latency_s` says."""

    FAULTS = (*VirtualSensor.FAULTS, "garbage")

    def __init__(self, sensor: TorqueSensor, rng: random.Random, offset_nm: float, line: SerialEnd) -> None:
        super().__init__([f"{sensor.joint}_torque_nm"], rng, line)
        self._offset_nm = offset_nm + sensor.offset_nm
        self._nm_per_unit, self._latency_s = sensor.direction * (sensor.lever_arm_m or 1.0), sensor.latency_s
        self._on_the_way: deque[tuple[float, bytes]] = deque()

    def poll(self, now_s: float, truth: Callable[[str], float]) -> None:
        super().poll(now_s, truth)
        while self._on_the_way and self._on_the_way[0][0] <= now_s:
            self._terminal.write(self._on_the_way.popleft()[1])

    def _send(self, values: list[float], now_s: float) -> None:
        message = self._encode((values[0] + self._offset_nm) / self._nm_per_unit, now_s)
        if self.fault:
            message = self._garbled(message)
        if self._latency_s:
            self._on_the_way.append((now_s + self._latency_s, message))
        else:
            self._terminal.write(message)

    @abstractmethod
    def _encode(self, reading: float, now_s: float) -> bytes: ...


class VirtualBota(VirtualTorqueSensor):
    rate_hz = 100.0

    def __init__(self, sensor: Bota, rng: random.Random, offset_nm: float, line: SerialEnd) -> None:
        super().__init__(sensor, rng, offset_nm, line)
        self._axis, self._running, self._calibrated = sensor.axis, False, False
        self._terminal.write(b"App Init\n")

    def _obey(self, heard: bytes) -> bytes:
        answer = b""
        for command in re.findall(rb"[CR]|[cf](?:,\d+){4}", heard):
            letter, *numbers = command.split(b",")
            if self._running and letter != b"C":
                continue
            self._running = letter == b"R"
            if letter == b"c":
                self._calibrated = numbers[1] == b"1"
            elif letter == b"f":
                self.rate_hz = 51_200 / max(int(numbers[0]), 51)
            answer += b"r,0,%s,0\n" % letter
        return answer

    def _encode(self, reading: float, now_s: float) -> bytes:
        status = 2 * (self.fault == "saturated") + 8 * (not self._calibrated)
        wrench = [reading if axis == self._axis else 0.5 for axis in AXES]
        body, crc = struct.pack("<H6fIf", status, *wrench, round(now_s * 1e6) % 2**32, 25.0), 0xFFFF
        for byte in body:
            crc ^= byte
            for _ in range(8):
                crc = crc >> 1 ^ 0x8408 * (crc & 1)
        return (b"\xaa" + body + struct.pack("<H", crc ^ 0xFFFF)) * self._running


class VirtualRobotous(VirtualTorqueSensor):
    rate_hz = 200.0

    def __init__(self, sensor: Robotous, rng: random.Random, offset_nm: float, line: SerialEnd) -> None:
        super().__init__(sensor, rng, offset_nm, line)
        self._sensor, self._streaming = sensor, False

    def _obey(self, heard: bytes) -> bytes:
        self._streaming |= bytes.fromhex("55 0B 00 00 00 00 00 00 00 0B AA") in heard
        return b""

    def _encode(self, reading: float, now_s: float) -> bytes:
        if not (self._streaming and math.isfinite(reading)):
            return b""
        sensor = self._sensor
        counts = round(min(max(reading * (50 if sensor.axis[0] == "f" else sensor.counts_per_nm), -32768), 32767))
        wrench = [counts if axis == sensor.axis else 25 for axis in AXES]
        data = struct.pack(">B6hB2x", 11, *wrench, self.fault == "saturated")
        return b"\x55" + data + bytes([sum(data) & 0xFF]) + b"\xaa"


class VirtualMark10(VirtualTorqueSensor):
    rate_hz = 1000.0

    def __init__(self, sensor: Mark10, rng: random.Random, offset_nm: float, line: SerialEnd) -> None:
        super().__init__(sensor, rng, offset_nm, line)
        unit = sensor.unit or ("N" if sensor.lever_arm_m else "Ncm")
        self._size, self._suffix = sensor.units[unit], "" if sensor.unit else f" {unit}"
        self._asked = False

    def _obey(self, heard: bytes) -> bytes:
        self._asked |= b"?C\r" in heard
        return b""

    def _encode(self, reading: float, now_s: float) -> bytes:
        asked, self._asked = self._asked, False
        text = "OVER" if self.fault == "saturated" else f"{reading / self._size:.3f}{self._suffix}"
        return f"{text}\r\n".encode() * asked


class VirtualLoadCell(VirtualTorqueSensor):
    rate_hz = 500.0

    def __init__(self, sensor: LoadCell, rng: random.Random, offset_nm: float, line: SerialEnd, form: str) -> None:
        super().__init__(sensor, rng, offset_nm, line)
        self._sensor, self.rate_hz = sensor, sensor.rate_hz or self.rate_hz
        whole = abs(sensor.scale) < 0.005  # raw counts, as opposed to a sketch's own units
        self._form = form.format("%.0f" if whole else "%.4f").encode() + b"\r\n"

    def _encode(self, reading: float, now_s: float) -> bytes:
        sensor = self._sensor
        if math.isnan(reading):
            return b"HX711 not found.\r\n"
        counts = sensor.full_scale if self.fault == "saturated" else reading / sensor.scale
        return self._form % counts


def virtual_torque_sensor(
    sensor: TorqueSensor, rng: random.Random, offset_nm: float, line: SerialEnd
) -> VirtualTorqueSensor | None:
    """None if it is not known what the sensor sends."""
    if isinstance(sensor, Bota):
        return VirtualBota(sensor, rng, offset_nm, line)
    if isinstance(sensor, Robotous):
        return VirtualRobotous(sensor, rng, offset_nm, line)
    if isinstance(sensor, Mark10):
        return VirtualMark10(sensor, rng, offset_nm, line)
    if isinstance(sensor, LoadCell):
        for form in _LINES:
            if (match := re.search(sensor.pattern, form.format("-123"))) and match[1] == "-123":
                return VirtualLoadCell(sensor, rng, offset_nm, line, form)
    return None
