"""The data that a study is about, as a worker finds and checks it."""

import functools
import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from exo_runtime.contracts.storage import sha256
from exo_runtime.errors import InputError
from exo_training.data import DataSet, TrialEntry, read_data_set
from exo_training.features.recordings import read_unshifted, select_trials
from exo_training.moments.scores import Recording


@dataclass(frozen=True)
class Source:
    folder: Path  # absolute, and the same on every worker
    subjects: tuple[str, ...]
    tasks: tuple[str, ...]
    channels: tuple[str, ...]
    joints: tuple[str, ...]
    rate_hz: float
    sha256: str

    def identity(self) -> dict[str, Any]:
        """Without the folder: data that has been moved is the same data."""
        return {name: value for name, value in vars(self).items() if name != "folder"}


def data_sha256(data: DataSet, entries: Sequence[TrialEntry]) -> str:
    """Of the files that these trials are read from, and of their subjects' masses."""
    if all(entry.folder.is_dir() for entry in entries):
        paths = [*data.folder.glob("*.toml"), *(path for entry in entries for path in entry.folder.rglob("*"))]
    else:  # a layout in which a trial has no folder of its own
        paths = list(data.folder.rglob("*"))
    names = sorted(path.relative_to(data.folder) for path in paths if path.is_file())
    files = {name.as_posix(): sha256(data.folder / name) for name in names if not name.name.startswith(".")}
    trials = [[entry.subject, entry.name, data.subjects[entry.subject].mass_kg] for entry in entries]
    return hashlib.sha256(json.dumps([files, trials]).encode()).hexdigest()


@functools.lru_cache(maxsize=1)
def recordings(source: Source) -> list[Recording]:
    """Unshifted. They are shared between a worker's jobs, which must not change them."""
    if not source.folder.is_dir():
        raise InputError(
            f"a worker (a computer of the Dask cluster) cannot see {source.folder}; put the data at that path on "
            "every worker"
        )
    data = read_data_set(source.folder)
    entries = select_trials(data, source.subjects, source.tasks)
    if data_sha256(data, entries) != source.sha256:
        raise InputError(
            f"{source.folder} differs on a worker (a computer of the Dask cluster), or has just changed; copy the "
            "data to every worker, and run again"
        )
    return read_unshifted(data, entries, source.channels, source.joints, source.rate_hz)
