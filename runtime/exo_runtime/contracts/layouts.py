"""Tables of where each number sits in a message. The Python codecs read them, and export turns them into C.

The C takes only the messages of a sound, running device. All others, and all of a lab's own parts, go to Python.
"""

import hashlib
import math
from typing import NamedTuple


class Field(NamedTuple):
    """A whole number in a CAN payload, which stands for `count * gain + offset`."""

    first_bit: int  # counted from the start of the payload
    bits: int
    gain: float = 1.0
    offset: float = 0.0
    signed: bool = False
    little_endian: bool = False  # then it fills whole bytes

    @property
    def shift(self) -> int:
        """In the payload read as one 64-bit number, in this field's byte order."""
        return self.first_bit if self.little_endian else 64 - self.first_bit - self.bits

    def count(self, payload: bytes) -> int:
        first_bit, bits, _, _, signed, little_endian = self
        end_bit = first_bit + bits
        whole = int.from_bytes(payload[first_bit >> 3 : end_bit + 7 >> 3], "little" if little_endian else "big")
        count = whole >> (-end_bit & 7) & (1 << bits) - 1
        return count - (count >> bits - 1 << bits) if signed else count

    def value(self, payload: bytes) -> float:
        return self.count(payload) * self.gain + self.offset


def centred(first_bit: int, bits: int, most: float) -> Field:
    """The counts run evenly from `-most` to `most`."""
    return Field(first_bit, bits, 2 * most / ((1 << bits) - 1), -most)


class StateLayout(NamedTuple):
    """The frame of a motor that runs with no error. Its fields are in SI units, at the output shaft."""

    can_ids: tuple[int, ...]
    extended: bool
    length: int
    marks: tuple[tuple[Field, int], ...]  # each must have its count
    position: Field
    velocity: Field
    torque: Field | None
    temperature: Field | None
    unless: tuple[bytes, ...] = ()  # payloads that start so are something else

    def values(self, payload: bytes) -> tuple[float, float, float, float]:
        """Its four fields, with NaN for one that it lacks."""
        torque, temperature = (each.value(payload) if each else math.nan for each in (self.torque, self.temperature))
        return self.position.value(payload), self.velocity.value(payload), torque, temperature


class Coding(NamedTuple):
    """A torque as the whole number `(torque / unit_nm + centre) * scale`, cut towards zero and kept within limits."""

    unit_nm: float
    centre: float
    scale: float
    low: int
    high: int

    def count(self, command_nm: float) -> int:
        """A torque that is not finite counts as zero."""
        unit_nm, centre, scale, low, high = self
        count = ((command_nm if math.isfinite(command_nm) else 0.0) / unit_nm + centre) * scale
        return high if count > high else low if count < low else int(count)


class TorqueLayout(NamedTuple):
    """The frame of a torque. Its count goes into the payload's last bits, or into the CAN ID."""

    can_id: int
    extended: bool
    payload: bytes  # with zeros where the count goes
    coding: Coding
    bits: int
    id_shift: int | None = None

    def frame(self, command_nm: float) -> tuple[int, bool, bytes]:
        can_id, extended, payload, coding, bits, id_shift = self
        count = coding.count(command_nm) & (1 << bits) - 1
        if id_shift is not None:
            return can_id | count << id_shift, extended, payload
        return can_id, extended, (int.from_bytes(payload) | count).to_bytes(len(payload))


class MotorLayouts(NamedTuple):
    states: tuple[StateLayout, ...]
    torque: TorqueLayout


class VectorLayout(NamedTuple):
    """The frame of eight bytes in which an IMU sends its rates or its accelerations."""

    can_ids: tuple[int, ...]  # extended
    fields: tuple[Field, ...]
    unclipped: tuple[int, int]  # a count outside these is at the end of the sensor's range
    most_count: int  # one above this is no measurement


class CanImuLayout(NamedTuple):
    feed: str
    bus: str
    vectors: tuple[VectorLayout, VectorLayout]  # rates, then accelerations
    picks: tuple[tuple[int, float], ...]  # for each signal, which of those six numbers it is, and its sign
    largest: float  # a sample of this size or more is passed on as NaN


class TextLayout(NamedTuple):
    """One feed's part of a datagram of numbers between spaces."""

    feed: str
    sensor: str
    words: int  # in the whole datagram
    picks: tuple[tuple[int, float], ...]  # for each signal, which word it is, and its scale
    largest: float


class MotorPlan(NamedTuple):
    name: str
    number: int  # its joint's place in the device file
    bus: str
    start: int  # its first slot in the samples
    ratio: float  # motor revolutions per joint revolution
    period_rad: float  # after which its position wraps
    layouts: MotorLayouts


class WirePlan(NamedTuple):
    """All that a device's generated decoders and encoders depend on. The pose is given to them when they run."""

    buses: tuple[str, ...]
    motors: tuple[MotorPlan, ...]
    imus: tuple[CanImuLayout, ...]
    texts: tuple[TextLayout, ...]
    feed_starts: tuple[tuple[str, int], ...]  # of those IMUs and texts, in the samples

    @property
    def text_sensors(self) -> list[str]:
        return [*dict.fromkeys(text.sensor for text in self.texts)]

    @property
    def sha256(self) -> str:
        """Generated code serves only the very plan that it was made from."""
        return hashlib.sha256(repr(self).encode()).hexdigest()
