"""Robotous RFT force-torque sensors on a UART."""

import math
import struct
from dataclasses import dataclass
from typing import Literal

from exo_runtime.contracts.samples import Feed
from exo_runtime.sensors.frames import Frames
from exo_runtime.sensors.torque import AXES, Axis, Reader, TorqueSensor

_START, _END, _STREAM = 0x55, 0xAA, 11
_FRAME = struct.Struct(">xB6hB4x")
_COUNTS_PER_N = 50
_SILENCE_S = 0.25


@dataclass(frozen=True, kw_only=True)
class Robotous(TorqueSensor):
    counts_per_nm: Literal[1000, 2000]  # its raw reading for 1 Nm, which depends on the model and is not reported
    axis: Axis = "mz"  # which force or moment is read; a force needs `lever_arm_m`

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_axis(self.axis)

    def reader(self, feed: Feed) -> Reader:
        return _RobotousReader(self, feed)


class _RobotousReader(Reader):
    def __init__(self, sensor: Robotous, feed: Feed) -> None:
        super().__init__(sensor, feed)
        self._axis = AXES.index(sensor.axis)
        self._counts_per_unit = _COUNTS_PER_N if sensor.lever_arm_m else sensor.counts_per_nm
        self._due_s = -math.inf
        self._frames = Frames(bytes([_START]), _FRAME.size, lambda f: f[-1] == _END and sum(f[1:-2]) % 256 == f[-2])

    def talk(self, now_s: float) -> bytes:
        if now_s < self._due_s:
            return b""
        self._due_s = now_s + _SILENCE_S
        return bytes([_START, _STREAM, *bytes(7), _STREAM, _END])

    def hear(self, chunk: bytes, now_s: float) -> None:
        for frame in self._frames.split(chunk):
            command, *wrench, overload = _FRAME.unpack(frame)
            if command == _STREAM:
                self._due_s, counts = now_s + _SILENCE_S, wrench[self._axis]
                self.give(counts / self._counts_per_unit, now_s, bool(overload) or abs(counts) >= 0x7FFF)
