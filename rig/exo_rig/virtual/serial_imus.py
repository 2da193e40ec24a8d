"""Virtual IMUs on serial ports. Each starts as a new unit does, and sends what the runtime needs only once told to."""

import math
import random
import re
import struct
from abc import abstractmethod
from collections.abc import Sequence

from exo_rig.virtual.ends import SerialEnd
from exo_rig.virtual.sensors import VirtualSensor, VirtualSerialSensor, to_counts, unit_readings
from exo_runtime.contracts.signals import GRAVITY_M_S2
from exo_runtime.sensors.microstrain import MicroStrain
from exo_runtime.sensors.serial_imu import SerialImu

_SPAN_RAD_S = math.radians(2000)


class _VirtualSerialImu(VirtualSerialSensor):
    FAULTS = (*VirtualSensor.FAULTS, "garbage")
    rate_hz = 10.0

    def __init__(self, imu: SerialImu, signals: Sequence[str], rng: random.Random, line: SerialEnd) -> None:
        super().__init__(signals, rng, line)
        self._imu, self._unread = imu, b""

    def _send(self, values: list[float], now_s: float) -> None:
        rates_rad_s, felt_m_s2 = unit_readings(self._imu, values)
        if self.fault == "saturated":
            rates_rad_s[2] = _SPAN_RAD_S
        self._terminal.write(self._garbled(self._encode(rates_rad_s, felt_m_s2)))

    def _commands(self, heard: bytes, start: bytes, overhead: int) -> list[bytes]:
        """Whole ones, in a protocol whose fourth byte is a length."""
        self._unread, whole = self._unread + heard, []
        while 0 <= (at := self._unread.find(start)) < len(self._unread) - 3:
            if (end := at + self._unread[at + 3] + overhead) > len(self._unread):
                break
            whole.append(self._unread[at:end])
            self._unread = self._unread[end:]
        return whole

    @abstractmethod
    def _encode(self, rates_rad_s: list[float], felt_m_s2: list[float]) -> bytes: ...


def _mip(descriptor_set: int, *fields: bytes) -> bytes:
    payload = b"".join(bytes([len(field) + 1]) + field for field in fields)
    packet, first, second = bytes([0x75, 0x65, descriptor_set, len(payload)]) + payload, 0, 0
    for byte in packet:
        first = (first + byte) % 256
        second = (second + first) % 256
    return packet + bytes([first, second])


class VirtualMicroStrain(_VirtualSerialImu):
    FAULTS = ("stale", "frozen", "nan", "unplugged", "garbage")  # its packets do not tell of clipping
    _BASE_HZ = 1000

    def __init__(self, imu: MicroStrain, signals: Sequence[str], rng: random.Random, line: SerialEnd) -> None:
        super().__init__(imu, signals, rng, line)
        self._gx5, self._fields = imu.model == "GX5", b""
        self._enabled = self._running = False

    def _obey(self, heard: bytes) -> bytes:
        packets = self._commands(heard, b"\x75\x65", 6)
        return b"".join(
            self._follow(each[2], each[5], each[6:-2]) for each in packets if _mip(each[2], each[5:-2]) == each
        )

    def _follow(self, descriptor_set: int, descriptor: int, data: bytes) -> bytes:
        asked, code, more = (descriptor_set, descriptor), 0, []
        if asked in ((1, 2), (1, 6)):
            self._running = descriptor == 6
        elif asked == (0x0C, 0x06 if self._gx5 else 0x0E):
            more = [(b"\x83" if self._gx5 else b"\x8e\x80") + self._BASE_HZ.to_bytes(2)]
        elif asked == (0x0C, 0x08 if self._gx5 else 0x0F):
            entries = data[2 if self._gx5 else 3 :]
            self._fields, self.rate_hz = entries[::3], self._BASE_HZ / max(int.from_bytes(entries[1:3]), 1)
        elif asked == (0x0C, 0x11):
            self._enabled = data == (b"\x01\x01\x01" if self._gx5 else b"\x01\x80\x01")
        elif asked != (1, 1):
            code = 1  # unknown
        return _mip(descriptor_set, bytes([0xF1, descriptor, code]), *more)

    def _encode(self, rates_rad_s: list[float], felt_m_s2: list[float]) -> bytes:
        vectors = {4: [each / GRAVITY_M_S2 for each in felt_m_s2], 5: rates_rad_s}
        fields = [struct.pack(">B3f", each, *vectors[each]) for each in self._fields if each in vectors]
        return _mip(0x80, *fields) * (self._running and self._enabled)


def _xbus(number: int, data: bytes = b"") -> bytes:
    return bytes([0xFA, 0xFF, number, len(data), *data, (1 - number - len(data) - sum(data)) % 256])


class VirtualXsens(_VirtualSerialImu):
    _measuring = True
    _outputs: tuple[int, ...] = (0x2010,)  # a quaternion

    def _obey(self, heard: bytes) -> bytes:
        answer = b""
        for each in self._commands(heard, b"\xfa\xff", 5):
            number, data = each[2], each[4:-1]
            if _xbus(number, data) != each or (self._measuring and number != 0x30):
                continue
            self._measuring = number == 0x10
            if number == 0xC0:
                pairs = list(struct.iter_unpack(">HH", data))
                self._outputs, self.rate_hz = tuple(pair[0] for pair in pairs), min(pair[1] for pair in pairs)
            answer += _xbus(number + 1, data)
        return answer

    def _encode(self, rates_rad_s: list[float], felt_m_s2: list[float]) -> bytes:
        status = 1 << 13 if self.fault == "saturated" else 0
        known = {0x2010: struct.pack(">4f", 1, 0, 0, 0), 0xE020: status.to_bytes(4)}
        known |= {0x4020: struct.pack(">3f", *felt_m_s2), 0x8020: struct.pack(">3f", *rates_rad_s)}
        items = (struct.pack(">HB", each, len(known[each])) + known[each] for each in self._outputs if each in known)
        return _xbus(0x36, b"".join(items)) * self._measuring


class VirtualWitMotion(_VirtualSerialImu):
    _unlocked = False
    _outputs = 0b11110  # acceleration, rates, angles and the magnetic field

    def _obey(self, heard: bytes) -> bytes:
        for register, value in re.findall(rb"\xff\xaa(.)(..)", heard, re.DOTALL):
            if register == b"\x02" and self._unlocked:
                self._outputs = value[0]
            elif register == b"\x03" and self._unlocked:
                self.rate_hz = {8: 50.0, 9: 100.0, 11: 200.0}.get(value[0], 10.0)
            self._unlocked = register + value == b"\x69\x88\xb5"
        return b""

    def _encode(self, rates_rad_s: list[float], felt_m_s2: list[float]) -> bytes:
        if math.hypot(*rates_rad_s) < 0.02:
            rates_rad_s = [0.0] * 3  # as a real one does at rest
        counts = {1: to_counts(felt_m_s2, 2048 / GRAVITY_M_S2), 2: to_counts(rates_rad_s, 32768 / _SPAN_RAD_S)}
        kinds = [kind for kind in range(1, 5) if self._outputs >> kind & 1]
        packets = [struct.pack("<BB4h", 0x55, 0x50 + kind, *counts.get(kind, [0] * 3), 2500) for kind in kinds]
        return b"".join(each + bytes([sum(each) % 256]) for each in packets) * (self.fault != "nan")
