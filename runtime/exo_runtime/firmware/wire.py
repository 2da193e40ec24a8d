"""A device's generated decoders and encoders. They work on a copy of the samples, which is kept in step here."""

import struct
from collections.abc import Iterable, Sequence
from typing import Any

from exo_runtime.contracts.layouts import WirePlan
from exo_runtime.contracts.samples import Samples
from exo_runtime.contracts.wiring import MOST_CHUNK_BYTES
from exo_runtime.firmware.library import ffi

_MOTOR_SLOTS = 6


class _Slots:
    """Some of the samples. Neighbours are copied in one go."""

    def __init__(self, spans: Iterable[tuple[int, int]], values: list[float], copy: Any) -> None:
        joined: list[list[int]] = []
        for start, end in sorted(spans):
            if joined and joined[-1][1] == start:
                joined[-1][1] = end
            else:
                joined.append([start, end])
        whole = memoryview(ffi().buffer(copy)).cast("d")
        self.parts = [(slice(start, end), whole[start:end]) for start, end in joined]
        self._values = values
        self.refresh()

    def refresh(self) -> None:
        """Call when the Python codecs have written to the samples."""
        for slots, copy in self.parts:
            struct.pack_into(f"{len(copy)}d", copy, 0, *self._values[slots])


class Wire:
    """`motors` has, for each joint, the angle that is to read as zero and the byte that says that it is steady."""

    def __init__(
        self, library: Any, plan: WirePlan, samples: Samples, motors: Sequence[tuple[float, bytearray]]
    ) -> None:
        new, feeds = ffi().new, {feed.spec.name: feed for feed in samples.feeds}
        steady = [ffi().from_buffer("uint8_t[]", motors[each.number][1]) for each in plan.motors]
        self._feeds = [feeds[name] for name, _ in plan.feed_starts]
        self.library, self.values = library, samples.values
        self.commands_nm, self.out = new("double[]", len(motors)), new("uint8_t[]", MOST_CHUNK_BYTES)
        parts = (
            new("double[]", len(samples.values)),
            new(
                "exo_motor[]", [(flag, motors[each.number][0]) for flag, each in zip(steady, plan.motors, strict=True)]
            ),
            new("exo_feed[]", [(len(feed.turns), list(feed.turns)) for feed in self._feeds]),
        )
        self._feed_states = parts[2]
        self.state, self._owned = new("exo_wire *", (*parts, self.commands_nm, self.out)), (parts, steady)

        def slots(feed_names: Iterable[str], starts: Iterable[int] = ()) -> _Slots:
            spans = [(feeds[name].start, feeds[name].saturated_slot + 1) for name in feed_names]
            return _Slots([*spans, *((start, start + _MOTOR_SLOTS) for start in starts)], samples.values, parts[0])

        self.buses, self.texts = {}, {}
        for index, bus in enumerate(plan.buses):
            starts = [motor.start for motor in plan.motors if motor.bus == bus]
            own = slots([imu.feed for imu in plan.imus if imu.bus == bus], starts)
            self.buses[bus] = CompiledBusCodec(self, index, own, len(starts))
        for index, sensor in enumerate(plan.text_sensors):
            self.texts[sensor] = CompiledTextCodec(
                self, index, slots(text.feed for text in plan.texts if text.sensor == sensor)
            )

    def share_halves(self) -> None:
        """Call before it decodes. Either decoder may get any frame, so both must keep half samples in one place."""
        for feed, state in zip(self._feeds, self._feed_states, strict=True):
            kept = feed.halves
            state.own, state.heard_s, state.clipped = [*kept.own], [*kept.heard_s], [*kept.clipped]
            kept.own, kept.heard_s, kept.clipped = state.own, state.heard_s, state.clipped
            kept.memory = self._feed_states


class CompiledBusCodec:
    """A `contracts.wiring.BusCodec`."""

    def __init__(self, wire: Wire, index: int, slots: _Slots, motor_count: int) -> None:
        self._wire, self._state, self._index, self._values = wire, wire.state, index, wire.values
        self._decode, self._command, self._out = wire.library.exo_sift, wire.library.exo_command, ffi().buffer(wire.out)
        self._commands_nm, self._parts = ffi().buffer(wire.commands_nm), slots.parts
        self._pack_into = struct.Struct(f"{len(wire.commands_nm)}d").pack_into
        self.refresh, self.motor_count = slots.refresh, motor_count

    def decode(self, framing: int, chunk: bytes, now_s: float) -> bytes:
        left = self._decode(self._state, self._index, framing, chunk, len(chunk), now_s)
        for slots, copy in self._parts:
            self._values[slots] = copy.tolist()
        rest: bytes = self._out[:left]
        return rest

    def command(self, framing: int, commands_nm: Sequence[float]) -> bytes:
        self._pack_into(self._commands_nm, 0, *commands_nm)
        messages: bytes = self._out[: self._command(self._state, self._index, framing)]
        return messages


class CompiledTextCodec:
    """A `contracts.wiring.TextCodec`."""

    def __init__(self, wire: Wire, index: int, slots: _Slots) -> None:
        self._wire, self._state, self._index, self._values = wire, wire.state, index, wire.values
        self._decode, self._parts = wire.library.exo_hear_text, slots.parts

    def hear(self, datagram: bytes, now_s: float) -> bool:
        if not self._decode(self._state, self._index, datagram, len(datagram), now_s):
            return False
        for slots, copy in self._parts:
            self._values[slots] = copy.tolist()
        return True
