"""Writing recordings in our own layout."""

import csv
import io
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from exo_runtime.command import progress
from exo_runtime.contracts.storage import to_json, write_file, write_folder
from exo_runtime.errors import InputError
from exo_training.data.columns import KNOWN_COLUMNS, MOMENT_COLUMNS
from exo_training.data.data_set import SOURCE
from exo_training.data.entries import DataSet
from exo_training.data.resample import low_pass
from exo_training.data.streams import TIME, Doubles, column_key
from exo_training.data.subjects import SUBJECTS, Subject
from exo_training.data.tables import Table
from exo_training.data.timing import same_rate
from exo_training.data.trial import Trial

SENSOR_FILE = "Exo.csv"
MOMENT_FILE = "Joint_Moments_Filt.csv"
SUBJECTS_HEADER = "subject,mass_kg,height_m\n"
_FORMULA_MARKS = ("=", "+", "-", "@")
_REPORT_TRIALS = 50
_MODE = "mode"  # the one column of words that is a label


def require_new(out: Path, source: Path) -> None:
    if out.exists() and not (out.is_dir() and not any(out.iterdir())):
        raise InputError(f"{out} exists, and recordings are never replaced; choose a new --out")
    if out.resolve().is_relative_to(source.resolve()):
        raise InputError(
            f"{out} is inside {source}, and would be read as part of it; choose an --out outside that folder"
        )


def write_data_set(
    data: DataSet, out: Path, rate_hz: float | None = None, label_filter_hz: float = 0.0
) -> dict[str, tuple[str, ...]]:
    """Whole or not at all, and never over anything. Returns what was done to each trial that has a note."""
    require_new(out, data.folder)
    notes = {}
    with write_folder(out, SOURCE) as part:
        write_file(part / SUBJECTS, SUBJECTS_HEADER + "".join(map(subject_row, data.subjects.values())))
        for number, entry in enumerate(data.trials, start=1):
            trial = entry.read()
            _write_trial(trial, part / entry.subject / entry.name, rate_hz or trial.rate_hz, label_filter_hz)
            if trial.notes:
                notes[f"{entry.subject}/{entry.name}"] = trial.notes
            if number % _REPORT_TRIALS == 0:
                progress(f"trial {number}/{len(data.trials)}")
        filtered = {"label_filter_hz": label_filter_hz} if label_filter_hz else {}
        write_file(part / SOURCE, to_json({**data.source, "converted_from": data.name, **filtered}) + "\n")
    return notes


def _write_trial(trial: Trial, folder: Path, rate_hz: float, label_filter_hz: float) -> None:
    """A lab's own columns keep their own rate: EMG would not survive the sensors'."""
    folder.mkdir(parents=True)
    trial = trial.at_rate(rate_hz)
    together = [name for name in trial.columns if name in KNOWN_COLUMNS]
    for number, (stream, timing) in enumerate(zip(trial.streams, trial.timings, strict=True), start=1):
        own = [key for key in map(column_key, stream.names) if key != TIME and key not in KNOWN_COLUMNS]
        numeric = {}
        for name in own:
            try:
                numeric[name] = stream.numbers(name)
            except InputError as error:
                if name == _MODE and isinstance(stream, Table):
                    _write_modes(folder / f"Modes_{number}.csv", timing.time_s, stream.texts(name))
                else:
                    progress(f"left out: {error}")
        if timing.even and same_rate(timing.rate_hz, trial.rate_hz):
            together += numeric
        elif numeric:
            write_columns(folder / f"Stream_{number}.csv", timing.time_s, numeric)
    for file, is_label, cutoff_hz in ((SENSOR_FILE, False, 0.0), (MOMENT_FILE, True, label_filter_hz)):
        if names := [name for name in together if (name in MOMENT_COLUMNS) == is_label]:
            columns = {name: low_pass(trial.values(name), trial.rate_hz, cutoff_hz) for name in names}
            write_columns(folder / file, trial.time_s, columns)


def _write_modes(path: Path, time_s: Doubles, modes: Iterable[str]) -> None:
    rows = (f"{at_s:.6f},{_row([mode])}" for at_s, mode in zip(time_s, modes, strict=True))
    path.write_text(_row([TIME, _MODE]) + "".join(rows), encoding="utf-8")


def write_columns(path: Path, time_s: Doubles, columns: Mapping[str, Doubles]) -> None:
    """Times to the microsecond, values to seven digits, and NaN in gaps."""
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(_row([TIME, *columns]))
        np.savetxt(file, np.column_stack([time_s, *columns.values()]), ["%.6f", *["%.7g"] * len(columns)], ",")


def subject_row(subject: Subject) -> str:
    return _row([subject.name], [subject.mass_kg, subject.height_m])


def _row(names: Iterable[str], numbers: Iterable[float] = ()) -> str:
    """A space before a name keeps a spreadsheet from running it, and our reader strips it."""
    cells = [f" {name}" if name.startswith(_FORMULA_MARKS) else name for name in names]
    row = io.StringIO()
    csv.writer(row, lineterminator="\n").writerow([*cells, *("" if np.isnan(n) else f"{n:g}" for n in numbers)])
    return row.getvalue()
