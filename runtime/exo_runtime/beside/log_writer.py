"""Writes MCAP so that the file is whole after every commit, not only at the end."""

import contextlib
import json
import os
import stat
import struct
from collections.abc import Mapping, Sequence
from typing import IO, Any, cast

from mcap.writer import MCAP0_MAGIC, Writer

from exo_runtime.logs.format import CDR_PREFIX, EVENT_TOPIC, FORMAT, METADATA, TICK_TOPIC
from exo_runtime.logs.recorder import lack_of_room

# A "data end" record and a footer with no summary: the shortest valid ending.
_ENDING = struct.pack("<BQI", 0x0F, 4, 0) + struct.pack("<BQQQI", 0x02, 20, 0, 0, 0) + MCAP0_MAGIC
_TIME_S = struct.Struct("<8xd")  # the second signal
_EVENT_SCHEMA = {"type": "object", "properties": {"event": {"type": "string"}, "time_s": {"type": "number"}}}


def tick_time_s(row: bytes) -> float:
    return float(_TIME_S.unpack_from(row)[0])


class _Pending:
    """The stream that the MCAP library writes to. Its bytes reach the disk on commit."""

    def __init__(self) -> None:
        self.committed_bytes = 0
        self.data = bytearray()

    def write(self, data: bytes) -> None:
        self.data += data

    def tell(self) -> int:
        return self.committed_bytes + len(self.data)

    def flush(self) -> None:
        pass


class LogWriter:
    def __init__(self, descriptor: int, header: Mapping[str, Any], signal_names: Sequence[str]) -> None:
        self._descriptor, self._pending = descriptor, _Pending()
        self._on_disk = stat.S_ISREG(os.fstat(descriptor).st_mode)
        self._start_ns = int(header["started_unix_s"] * 1e9)
        self.problem = ""  # once set, nothing more is written
        self._mcap = mcap = Writer(cast(IO[bytes], self._pending))
        mcap.start(library="exoloop")
        mcap.add_metadata(METADATA, {"format": str(FORMAT), "header": json.dumps(header)})
        fields = "".join(f"float64 {name}\n" for name in signal_names)
        tick_schema = mcap.register_schema("exoloop/msg/Tick", "ros2msg", fields.encode())
        event_schema = mcap.register_schema("exoloop.Event", "jsonschema", json.dumps(_EVENT_SCHEMA).encode())
        self._ticks = mcap.register_channel(TICK_TOPIC, "cdr", tick_schema)
        self._events = mcap.register_channel(EVENT_TOPIC, "json", event_schema)

    def tick(self, row: bytes) -> None:
        self._add(self._ticks, tick_time_s(row), CDR_PREFIX + row)

    def event(self, event: Mapping[str, Any]) -> None:
        self._add(self._events, event["time_s"], json.dumps(event).encode())

    def commit(self) -> None:
        self._mcap.flush()  # type: ignore[no-untyped-call]
        self._write(_ENDING)
        if self._on_disk:
            self.problem = self.problem or lack_of_room(self._descriptor)

    def finish(self) -> None:
        if not self.problem:
            self._mcap.finish()  # type: ignore[no-untyped-call]
            self._write(b"")

    def _add(self, channel: int, time_s: float, data: bytes) -> None:
        if not self.problem:
            time_ns = self._start_ns + int(time_s * 1e9)
            self._mcap.add_message(channel, time_ns, data, time_ns)

    def _write(self, ending: bytes) -> None:
        pending = self._pending
        try:
            self._store(bytes(pending.data) + (ending if self._on_disk else b""))
            pending.committed_bytes += len(pending.data)
        except OSError as error:
            self.problem = f"the log could not be written ({error.strerror})"
            with contextlib.suppress(OSError):  # back to the last whole state, whose room is still ours
                os.ftruncate(self._descriptor, pending.committed_bytes + len(_ENDING))
                self._store(_ENDING)
        pending.data.clear()

    def _store(self, data: bytes) -> None:
        if self._on_disk:
            os.lseek(self._descriptor, self._pending.committed_bytes, os.SEEK_SET)
        while data:
            data = data[os.write(self._descriptor, data) :]
        if self._on_disk:
            os.fsync(self._descriptor)
