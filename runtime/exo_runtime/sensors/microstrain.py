"""MicroStrain 3DM-GX5 and 3DM-CV7, in the MIP protocol."""

import itertools
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from exo_runtime.contracts.samples import Feed
from exo_runtime.contracts.signals import GRAVITY_M_S2
from exo_runtime.sensors.frames import Frames
from exo_runtime.sensors.serial_imu import ImuStream, SerialImu

_START = b"\x75\x65"
_BASE, _3DM, _SENSOR_DATA = 0x01, 0x0C, 0x80  # descriptor sets
_ACCELERATION, _RATES, _ANSWER = 0x04, 0x05, 0xF1
_BASE_RATE_FIELDS = (0x83, 0x8E)  # a GX5's and a CV7's
_VECTOR = struct.Struct(">3f")

Model = Literal["GX5", "CV7"]


def _checksum(data: bytes) -> bytes:
    return bytes([sum(data) & 0xFF, sum(itertools.accumulate(data)) & 0xFF])


def command(descriptor_set: int, descriptor: int, data: bytes = b"") -> bytes:
    body = _START + bytes([descriptor_set, len(data) + 2, len(data) + 2, descriptor]) + data
    return body + _checksum(body)


def set_up(model: Model, divisor: int) -> list[bytes]:
    """Idle; ask for the base rate; send both vectors at every `divisor`th sample; stream on; resume."""
    both = struct.pack(">BBHBH", 2, _ACCELERATION, divisor, _RATES, divisor)
    if model == "GX5":
        own = [(0x06, b""), (0x08, b"\x01" + both), (0x11, b"\x01\x01\x01")]
    else:
        own = [(0x0E, b"\x80"), (0x0F, b"\x01\x80" + both), (0x11, b"\x01\x80\x01")]
    return [command(_BASE, 0x02), *(command(_3DM, *each) for each in own), command(_BASE, 0x06)]


def fields(packet: bytes) -> Iterator[tuple[int, bytes]]:
    at, end = 4, len(packet) - 2
    while at < end and 2 <= packet[at] <= end - at:
        yield packet[at + 1], packet[at + 2 : at + packet[at]]
        at += packet[at]


@dataclass(frozen=True, kw_only=True)
class MicroStrain(SerialImu):
    model: Model  # its product family; set its gyro's range with the maker's program

    @property
    def sample_bytes(self) -> int:
        return 34

    def stream(self, feed: Feed) -> ImuStream:
        return _MipStream(self, feed)


class _MipStream(ImuStream):
    def __init__(self, imu: MicroStrain, feed: Feed) -> None:
        super().__init__(imu, feed)
        self._imu, self._commands = imu, set_up(imu.model, 1)
        self._packets = Frames(_START, lambda head: head[3] + 6, lambda each: _checksum(each[:-2]) == each[-2:], 4)

    def commands(self) -> Sequence[bytes]:
        return self._commands

    def hear(self, chunk: bytes, now_s: float) -> None:
        for packet in self._packets.split(chunk):
            found = dict(fields(packet))
            if packet[2] != _SENSOR_DATA:
                self._hear_answer(packet[2], found, now_s)
                continue
            if len(data := found.get(_ACCELERATION, b"")) == _VECTOR.size:
                self.halves.accelerations([each * GRAVITY_M_S2 for each in _VECTOR.unpack(data)], now_s)
            if len(data := found.get(_RATES, b"")) == _VECTOR.size:
                self.halves.rates(_VECTOR.unpack(data), now_s)

    def _hear_answer(self, descriptor_set: int, found: dict[int, bytes], now_s: float) -> None:
        asked, answer = self.awaits(), found.get(_ANSWER, b"")
        if not (asked and len(answer) == 2 and (descriptor_set, answer[0]) == (asked[2], asked[5])):
            return
        if answer[1]:
            self.feed.rejected = (
                f"it refuses command {answer[0]:#04x} with code {answer[1]}; is it a {self._imu.model}?"
            )
            return
        if self.step == 1:
            base_hz = int.from_bytes(b"".join(found.get(each, b"") for each in _BASE_RATE_FIELDS)[-2:])
            if not base_hz:
                return
            divisor = max(base_hz // self._imu.rate_hz, 1)  # the nearest rate that is no slower, if the line carries it
            divisor += base_hz / divisor * 10 * self._imu.sample_bytes > self._imu.baud
            self._commands = set_up(self._imu.model, divisor)
        self.accepted(now_s)
