"""WitMotion units on a serial port, in their 11-byte protocol."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from exo_runtime.contracts.samples import Feed, FeedSpec
from exo_runtime.contracts.signals import GRAVITY_M_S2
from exo_runtime.sensors.frames import Frames
from exo_runtime.sensors.serial_imu import ImuStream, SerialImu

_PACKET = struct.Struct("<xB3h3x")
_ACCELERATION, _RATES = 0x51, 0x52
_M_S2_PER_COUNT, _RAD_S_PER_COUNT = 16 * GRAVITY_M_S2 / 32768, math.radians(2000) / 32768
_UNLOCK, _OUTPUTS, _RATE = 0x69, 0x02, 0x03
_RATE_CODES = {50: 0x08, 100: 0x09, 200: 0x0B}
_PAUSE_S = 0.1  # it answers nothing, so each command is given time
_MOST_REPEATS = 3


def write(register: int, value: int) -> bytes:
    return struct.pack("<3BH", 0xFF, 0xAA, register, value)


@dataclass(frozen=True, kw_only=True)
class WitMotion(SerialImu):
    rate_hz: Literal[50, 100, 200] = 200

    @property
    def sample_bytes(self) -> int:
        return 2 * _PACKET.size

    def feeds(self, name: str) -> Sequence[FeedSpec]:
        """At rest it may repeat itself, so its stream looks for a frozen one instead of the guard."""
        return self.feed(name, f"{self.advice} (9600 when new)", noisy=False)

    def stream(self, feed: Feed) -> ImuStream:
        return _WitStream(self, feed)


class _WitStream(ImuStream):
    def __init__(self, imu: WitMotion, feed: Feed) -> None:
        super().__init__(imu, feed)
        unlock = write(_UNLOCK, 0xB588)
        # Nothing is saved: it is set up at each start, and its flash is spared.
        self._commands = [unlock, write(_OUTPUTS, 0b110), unlock, write(_RATE, _RATE_CODES[imu.rate_hz])]
        self._packets = Frames(
            b"\x55", _PACKET.size, lambda each: each[1] >> 4 == 5 and sum(each[:-1]) & 0xFF == each[-1]
        )
        self._felt = self._previous = b""
        self._repeats = 0

    def commands(self) -> Sequence[bytes]:
        return self._commands

    def talk(self, now_s: float) -> bytes:
        if words := super().talk(now_s):
            self.accepted(now_s, _PAUSE_S)
        return words

    def hear(self, chunk: bytes, now_s: float) -> None:
        for packet in self._packets.split(chunk):
            kind, *counts = _PACKET.unpack(packet)
            clipped = max(map(abs, counts)) >= 0x7FFF
            if kind == _ACCELERATION:
                self._felt = packet[2:8]
                self.halves.accelerations([count * _M_S2_PER_COUNT for count in counts], now_s, clipped)
            elif kind == _RATES and not self._is_frozen(packet[2:8]):
                self.halves.rates([count * _RAD_S_PER_COUNT for count in counts], now_s, clipped)

    def _is_frozen(self, rates: bytes) -> bool:
        """Its gyro reads exactly zero at rest. Only a repeat of all six numbers while it rotates is suspect."""
        sample = self._felt + rates
        self._repeats = self._repeats + 1 if sample == self._previous and any(rates) else 0
        self._previous = sample
        if self._repeats > _MOST_REPEATS:
            self.feed.rejected = "it keeps repeating one sample, so restart it"
        return self._repeats > _MOST_REPEATS
