"""The bytes of servo mode, whose status frame V3 motors also send in MIT mode. Pure functions."""

import math
import struct
from typing import NamedTuple

CURRENT_FUNCTION = 0x100
STATUS_FUNCTION = 0x2900
BOOT_FUNCTION = 0x2C00
POSITION_PERIOD_DEG = 6553.6
_MAX_CURRENT_A = 60.0
_STATUS = struct.Struct(">hhhbB")

ERRORS = {
    1: "motor too hot",
    2: "over-current",
    3: "over-voltage",
    4: "under-voltage",
    5: "encoder",
    6: "driver too hot, or phases unbalanced",
    7: "stall",
}


class Status(NamedTuple):
    position_deg: float
    speed_erpm: float
    current_a: float
    temperature_c: float
    error: int


def encode_current(current_a: float) -> bytes:
    """Rounds towards zero, so never past a limit."""
    if not math.isfinite(current_a):
        raise ValueError(f"{current_a} cannot be sent to a motor")
    return int(min(max(current_a, -_MAX_CURRENT_A), _MAX_CURRENT_A) * 1000).to_bytes(4, signed=True)


def decode_status(payload: bytes) -> Status | None:
    if len(payload) != _STATUS.size:
        return None
    position, speed, current, temperature_c, error = _STATUS.unpack(payload)
    return Status(position / 10, speed * 10.0, current / 100, temperature_c, error)
