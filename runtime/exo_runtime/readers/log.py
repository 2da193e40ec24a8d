"""Reads a log, whole or cut short."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mcap import records
from mcap.stream_reader import StreamReader
from numpy.typing import NDArray

from exo_runtime.errors import InputError, suggest
from exo_runtime.logs.format import CDR_PREFIX, EVENT_TOPIC, FORMAT, METADATA, TICK_TOPIC

MAX_BYTES = 4 * 2**30  # of samples: about six hours of `hip-knee`
_MAX_RECORD_BYTES = 64 * 2**20


@dataclass(frozen=True, eq=False)
class Log:
    """A run. `log["left_hip_sent_nm"]` is that signal at every tick."""

    path: Path
    header: dict[str, Any]  # the device file, its resolved settings, the bundle, mass, pose and engine
    signals: tuple[str, ...]
    rows: NDArray[np.float64]  # [ticks, signals]
    events: list[dict[str, Any]]
    damaged: bool  # the file is cut short or corrupted; this is all that came before

    def __getitem__(self, signal: str) -> NDArray[np.float64]:
        if signal not in self.signals:
            raise InputError(f"{self.path} has no signal {signal!r}; {suggest(signal, self.signals)}")
        return self.rows[:, self.signals.index(signal)]

    @property
    def joints(self) -> list[str]:
        return list(self.header["device"]["joints"])

    @property
    def rate_hz(self) -> float:
        return float(self.header["device"]["rate_hz"])

    @property
    def faults(self) -> list[dict[str, Any]]:
        return [event for event in self.events if event["event"] == "fault"]

    @property
    def ended(self) -> bool:
        """Whether the log reaches the end of its run."""
        return not self.damaged and any(event["event"] == "end" for event in self.events)


class _Collector:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._topics: dict[int, str] = {}
        self.header: dict[str, Any] = {}
        self.signals: tuple[str, ...] = ()
        self.samples = bytearray()
        self.events: list[dict[str, Any]] = []

    def take(self, record: records.McapRecord) -> None:
        if isinstance(record, records.Message):
            self._take_message(self._topics[record.channel_id], record.data)
        elif isinstance(record, records.Channel):
            self._topics[record.id] = record.topic
        elif isinstance(record, records.Schema) and record.encoding == "ros2msg":
            self.signals = tuple(record.data.decode().split()[1::2])
        elif isinstance(record, records.Metadata) and record.name == METADATA:
            if int(record.metadata["format"]) > FORMAT:
                raise InputError(f"{self._path} is from a newer exoloop; upgrade this one")
            self.header = json.loads(record.metadata["header"])

    def _take_message(self, topic: str, data: bytes) -> None:
        if topic == EVENT_TOPIC:
            self.events.append(json.loads(data))
        elif topic == TICK_TOPIC and len(data) == len(CDR_PREFIX) + 8 * len(self.signals):
            self.samples += data[len(CDR_PREFIX) :]
            if len(self.samples) > MAX_BYTES:
                raise InputError(f"{self._path} is over the limit of {MAX_BYTES >> 30} GB; cut it with `mcap filter`")


def read_log(path: Path | str) -> Log:
    """Read a run's log. One that was cut short gives what it holds."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path} is not a file; give a log written by `exoloop run`")
    found, damaged = _Collector(path), False
    with path.open("rb") as file:
        try:
            for record in StreamReader(file, validate_crcs=True, record_size_limit=_MAX_RECORD_BYTES).records:
                found.take(record)
        except InputError:
            raise
        except Exception:  # damage surfaces as any error of the MCAP library or its decompressors
            damaged = True
    if "device" not in found.header or not found.samples:
        raise InputError(f"{path} is not an exoloop log, or is cut off before its first tick; check the file")
    rows = np.frombuffer(found.samples, "<f8").reshape(-1, len(found.signals))
    return Log(path, found.header, found.signals, rows, found.events, damaged)
