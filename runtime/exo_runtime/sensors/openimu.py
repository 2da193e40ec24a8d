"""Aceinna OpenIMU300RI and 335RI on J1939."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from exo_runtime.contracts.layouts import CanImuLayout, Field, VectorLayout
from exo_runtime.contracts.samples import Feed, FeedSpec
from exo_runtime.contracts.settings import setting
from exo_runtime.contracts.wiring import Frame, Wiring, frame_bits
from exo_runtime.sensors.imu import LARGEST, Halves, Imu
from exo_runtime.sensors.sensor import CanUse, SensorSeen

RATES_PGN = 0xF02A
ACCELERATION_PGN = 0xF02D
CLAMP_COUNT = 64000  # where the firmware holds a rate that is beyond its span
_TOP_COUNT = 64255  # J1939 keeps larger values for "error" and "not available"
_ANY_COUNT = 0xFFFF


@dataclass(frozen=True, kw_only=True)
class OpenImu(Imu):
    """The defaults are a stock unit's: ±250 deg/s, which limbs exceed. Only rebuilt firmware has another range."""

    address: int = setting(low=128, high=247)  # its address in J1939, the CAN protocol that it uses
    bus: str = "main"  # the name of its bus; a new unit talks at 250 kbit/s
    rate_hz: float = setting(100.0, low=20, high=1000)  # the sample rate that it is set to
    gyro_counts_per_deg_s: float = setting(128.0, low=1, high=1024)  # the gyro's scale in its CAN frames
    gyro_offset_deg_s: float = setting(-250.0, low=-8000, high=0)  # the angular velocity that a raw 0 stands for
    accel_counts_per_m_s2: float = setting(100.0, low=1, high=10_000)  # the accelerometer's scale
    accel_offset_m_s2: float = setting(-320.0, low=-2000, high=0)  # the acceleration that a raw 0 stands for

    def feeds(self, name: str) -> Sequence[FeedSpec]:
        advice = f"check its power, that its address is {self.address:#x}, and its bit rate (250 kbit/s when new)"
        return self.feed(name, advice)

    def wire(self, name: str, feeds: Sequence[Feed], wiring: Wiring) -> None:
        halves = Halves(self.giver(feeds[0]), feeds[0].halves)
        for vector, take in zip(self._vectors(), (halves.rates, halves.accelerations), strict=True):
            for can_id in vector.can_ids:
                wiring.on_can(self.bus, can_id, True, functools.partial(_hear, vector, feeds[0], take))

    def layouts(self, name: str) -> Sequence[CanImuLayout]:
        return [CanImuLayout(name, self.bus, self._vectors(), self.picks(), LARGEST)]

    def _vectors(self) -> tuple[VectorLayout, VectorLayout]:
        def vector(pgn: int, gain: float, offset: float, unclipped: tuple[int, int], most_count: int) -> VectorLayout:
            # A unit's priority can be changed.
            can_ids = tuple(priority << 26 | pgn << 8 | self.address for priority in range(8))
            fields = tuple(Field(16 * axis, 16, gain, offset, little_endian=True) for axis in range(3))
            return VectorLayout(can_ids, fields, unclipped, most_count)

        gyro = math.radians(1 / self.gyro_counts_per_deg_s), math.radians(self.gyro_offset_deg_s)
        accel = 1 / self.accel_counts_per_m_s2, self.accel_offset_m_s2
        rates = vector(RATES_PGN, *gyro, (1, CLAMP_COUNT - 1), _ANY_COUNT)
        return rates, vector(ACCELERATION_PGN, *accel, (0, _ANY_COUNT), _TOP_COUNT)

    def rescaling(self, scale: float) -> str:
        if not 0.6 < scale * self.gyro_counts_per_deg_s / 128 < 1.6:
            return ""
        stock = "gyro_counts_per_deg_s = 128.0 and gyro_offset_deg_s = -250.0"
        return f"{stock}, as a stock unit has; on a leg it needs rebuilt firmware instead"

    def can_use(self) -> CanUse:
        advice = "check its power, its stored address and its bit rate (250 kbit/s when new)"
        return CanUse(self.bus, self.address, 2 * self.rate_hz * frame_bits(True, 8), advice)

    @classmethod
    def recognise(cls, frame: Frame) -> SensorSeen | None:
        can_id, extended, _ = frame
        ours = extended and can_id >> 8 & 0xFFFF in (RATES_PGN, ACCELERATION_PGN)
        return SensorSeen("OpenIMU", can_id & 0xFF) if ours else None


def _hear(
    vector: VectorLayout, feed: Feed, take: Callable[[list[float], float, bool], None], payload: bytes, now_s: float
) -> None:
    if len(payload) != 8:
        return
    counts, (low, high) = [field.count(payload) for field in vector.fields], vector.unclipped
    if max(counts) > vector.most_count:
        feed.rejected = "it marks its acceleration as not available"
    else:
        values = [count * field.gain + field.offset for count, field in zip(counts, vector.fields, strict=True)]
        take(values, now_s, min(counts) < low or max(counts) > high)
