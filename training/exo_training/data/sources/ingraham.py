"""Ingraham 2019: a MATLAB 7.3 file for each subject, in which each bout of one activity becomes a trial."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from exo_runtime.effort.respirometry import brockway_w
from exo_runtime.errors import InputError
from exo_training.data.entries import TrialEntry
from exo_training.data.streams import TIME, ArrayStream, Doubles
from exo_training.data.subjects import Subject
from exo_training.data.tables import MAX_TABLE_BYTES
from exo_training.data.trial import Trial

CREDIT = "Ingraham, Ferris and Remy 2019 (figshare 7473191)"
NOTES = (
    "accelerations keep the sensors' own axes and units",
    "metabolic_rate is Brockway's power over the second half of each bout, in W/kg",
)
_BODY, _BREATHS = "APDM_Accel", "Metabolics_System"
_TRIADS = {
    _BODY: {"waist_imu_l": 2, "chest_imu": 11, "ankle_imu_l": 20, "ankle_imu_r": 29},
    "Empatica_Accel": {"wrist_imu_l": 2, "wrist_imu_r": 5},
}
_ROWS = {
    system: {f"{name}_accel_{axis}": row + step for name, row in triads.items() for step, axis in enumerate("xyz")}
    for system, triads in _TRIADS.items()
} | {_BREATHS: {"vo2_ml_s": 2, "vco2_ml_s": 3}}
_SHORTEST_BOUT_S = 10.0


def subject_files(folder: Path, files: Sequence[str]) -> dict[str, Path]:
    return {file[:-4]: folder / file for file in files if re.fullmatch(r"Subject\d+\.mat", file, re.IGNORECASE)}


def list_trials(paths: Mapping[str, Path], subjects: Mapping[str, Subject]) -> list[TrialEntry]:
    entries = []
    for subject, path in paths.items():
        with _blocks(path) as blocks:
            for block in (name for name in blocks if f"{name}/{_BODY}/Data" in blocks):
                time_s, activity = _rows(path, blocks[f"{block}/{_BODY}/Data"], [0, 1])
                bouts = np.split(time_s, np.flatnonzero(np.diff(np.nan_to_num(activity, nan=-1))) + 1)
                for number, bout_s in enumerate((b for b in bouts if b[-1] - b[0] >= _SHORTEST_BOUT_S), start=1):
                    reader = partial(_read_bout, path, block, (bout_s[0], bout_s[-1]), subjects[subject].mass_kg)
                    name = f"{block}_{number}_activity{activity[np.searchsorted(time_s, bout_s[0])]:g}"
                    entries.append(TrialEntry(subject, name, block, path.with_suffix("") / name, reader))
    return entries


@contextmanager
def _blocks(path: Path) -> Iterator[Any]:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            yield file[next(name for name in file if name.casefold() == path.stem.casefold())]
    except (OSError, KeyError, IndexError, TypeError, ValueError, StopIteration) as error:
        raise InputError(f"{path} is not a subject of Ingraham 2019 ({error!r}); download it again") from None


def _rows(path: Path, data: Any, rows: list[int]) -> Doubles:
    """There are far more samples than channels, whichever way round they were saved."""
    if max(data.shape) * len(rows) * 8 > MAX_TABLE_BYTES:
        raise InputError(f"{path}: {data.name} is over the limit of {MAX_TABLE_BYTES >> 20} MB")
    return np.asarray(data[rows, :] if data.shape[0] <= data.shape[1] else data[:, rows].T, np.float64)


def _read_bout(path: Path, block: str, span_s: tuple[float, float], mass_kg: float, folder: Path) -> Trial:
    systems: dict[str, dict[str, Doubles]] = {}
    with _blocks(path) as blocks:
        for system, rows in _ROWS.items():
            if (key := f"{block}/{system}/Data") in blocks:
                data = _rows(path, blocks[key], [0, *rows.values()])
                inside = (span_s[0] <= data[0]) & (data[0] <= span_s[1]) & (np.diff(data[0], prepend=-np.inf) > 0)
                if inside.sum() > 1:
                    systems[system] = dict(zip([TIME, *rows], data[:, inside], strict=True))
    if breaths := systems.get(_BREATHS):
        power_w = np.asarray(brockway_w(breaths["vo2_ml_s"], breaths["vco2_ml_s"]))
        steady_w = power_w[(breaths[TIME] >= np.mean(span_s)) & np.isfinite(power_w)]
        rate_w_kg = steady_w.mean() / mass_kg if len(steady_w) else np.nan
        systems[_BODY]["metabolic_rate"] = np.full(len(systems[_BODY][TIME]), rate_w_kg)
    return Trial(folder, [ArrayStream(path, columns) for columns in systems.values()])
