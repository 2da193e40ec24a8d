"""Bota Systems force-torque sensors, in their older binary serial protocol."""

import binascii
import math
import struct
from dataclasses import dataclass
from typing import Literal

from exo_runtime.contracts.samples import Feed
from exo_runtime.contracts.settings import setting
from exo_runtime.sensors.frames import Frames
from exo_runtime.sensors.torque import AXES, Axis, Reader, TorqueSensor

_BAUDS = (9600, 57_600, 115_200, 230_400, 460_800)
_FRAME = struct.Struct("<xH6fIfH")
_OVER_RANGE, _INVALID_OR_RAW = 0b0010, 0b1100
_REFLECTED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_RETRY_S, _SILENCE_S = 0.3, 1.0


def crc_x25(data: bytes) -> int:
    """The standard library has this polynomial only with its bits in the other order."""
    crc = binascii.crc_hqx(data.translate(_REFLECTED), 0xFFFF)
    return (_REFLECTED[crc & 0xFF] << 8 | _REFLECTED[crc >> 8]) ^ 0xFFFF


@dataclass(frozen=True, kw_only=True)
class Bota(TorqueSensor):
    baud: Literal[9600, 57_600, 115_200, 230_400, 460_800] = 460_800
    axis: Axis = "mz"  # which force or moment is read; a force needs `lever_arm_m`
    filter_length: int = setting(512, low=51, high=2048)  # sets its sample rate, which is 51200 Hz divided by this

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_axis(self.axis)

    def reader(self, feed: Feed) -> Reader:
        return _BotaReader(self, feed)


class _BotaReader(Reader):
    def __init__(self, sensor: Bota, feed: Feed) -> None:
        super().__init__(sensor, feed)
        self._axis = AXES.index(sensor.axis)
        # To configuration; calibrated binary output; the filter; run.
        self._dialogue = (b"C", b"c,0,1,0,%d" % _BAUDS.index(sensor.baud), b"f,%d,0,0,1" % sensor.filter_length, b"R")
        self._unsaid = list(self._dialogue)
        self._answer, self._due_s = b"", -math.inf
        self._frames = Frames(
            b"\xaa", _FRAME.size, lambda frame: crc_x25(frame[1:-2]).to_bytes(2, "little") == frame[-2:]
        )

    def talk(self, now_s: float) -> bytes:
        """It greets only at power-up, so a command is repeated until answered, and all again after a silence."""
        if now_s < self._due_s:
            return b""
        self._unsaid = self._unsaid or list(self._dialogue)
        self._due_s = now_s + _RETRY_S
        self.feed.rejected = f"it has not accepted the command {self._unsaid[0].decode()}"
        return self._unsaid[0]

    def hear(self, chunk: bytes, now_s: float) -> None:
        if self._unsaid:
            self._answer = self._answer[-8:] + chunk
            if b"r,0,%c,0" % self._unsaid[0][0] in self._answer:
                del self._unsaid[0]
                self._answer, self.feed.rejected = b"", ""
                self._due_s = now_s if self._unsaid else now_s + _SILENCE_S
            return
        for frame in self._frames.split(chunk):
            status, *wrench = _FRAME.unpack(frame)
            self._due_s = now_s + _SILENCE_S
            if status & _INVALID_OR_RAW:
                self.feed.rejected = f"its status {status:#x} says that the reading is invalid or uncalibrated"
            else:
                self.give(wrench[self._axis], now_s, bool(status & _OVER_RANGE))
