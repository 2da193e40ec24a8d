"""A data set folder: `subjects.csv`, and `<subject>/<trial>/` folders that are read only when needed."""

import json
import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from exo_runtime.contracts.signals import MASS_RANGE_KG
from exo_runtime.contracts.text import read_text
from exo_runtime.errors import InputError, suggest
from exo_training.data.tables import read_table
from exo_training.data.trial import Trial, read_trial, table_files, visible

SUBJECTS = "subjects.csv"
SOURCE = "source.json"
HEIGHT_RANGE_M = (0.5, 2.6)
_LAYOUT = f"a data set has {SUBJECTS} (subject, mass_kg, height_m) and <subject>/<trial>/*.csv"


@dataclass(frozen=True)
class Subject:
    name: str
    mass_kg: float
    height_m: float  # NaN where it was not measured


@dataclass(frozen=True)
class TrialEntry:
    subject: str
    name: str
    task: str  # the name up to its first number: `ramp_up_1_2` is `ramp_up`
    folder: Path

    def read(self) -> Trial:
        return read_trial(self.folder)


@dataclass(frozen=True)
class DataSet:
    folder: Path
    subjects: Mapping[str, Subject]  # those who have trials
    trials: tuple[TrialEntry, ...]
    source: Mapping[str, Any]  # what source.json says of the data, if there is one

    @property
    def name(self) -> str:
        return self.folder.resolve().name

    def trials_of(self, subjects: Iterable[str]) -> list[TrialEntry]:
        wanted = list(subjects)
        for name in wanted:
            if name not in self.subjects:
                raise InputError(f"{self.folder} has no trials of subject {name!r}; {suggest(name, self.subjects)}")
        return [trial for trial in self.trials if trial.subject in wanted]


def read_data_set(folder: Path) -> DataSet:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; {_LAYOUT}")
    index = next((path for path in table_files(folder) if path.name.lower().removesuffix(".gz") == SUBJECTS), None)
    if index is None:
        raise InputError(f"{folder / SUBJECTS} is missing; {_LAYOUT}")
    homes = [path for path in visible(folder) if path.is_dir()]
    listed = _read_subjects(index, {home.name.casefold() for home in homes})
    subjects, trials = {}, []
    for home in homes:
        found = [path for path in visible(home) if path.is_dir() and table_files(path)]
        row = listed.get(home.name.casefold())
        if found and row:
            subjects[home.name] = Subject(home.name, row.mass_kg, row.height_m)
            trials += [TrialEntry(home.name, path.name, _task(path.name), path) for path in found]
        elif found:
            raise InputError(f"{index} has no row for the folder {home.name!r}; add one with that subject's mass")
        elif row and table_files(home):
            raise InputError(f"{home} holds CSV files and no trial folders; {_LAYOUT}")
    if not trials:
        raise InputError(f"{folder} has no trials; {_LAYOUT}")
    return DataSet(folder, subjects, tuple(trials), _read_source(folder / SOURCE))


def _task(trial_name: str) -> str:
    return re.split(r"(?<=.)[-_ ](?=\d)", trial_name)[0]


def _read_subjects(path: Path, wanted: Collection[str]) -> dict[str, Subject]:
    """By name, with letter case folded. Other rows, such as a total or someone who dropped out, are passed over."""
    table = read_table(path, text_columns=["subject"])
    names, masses_kg = table.texts("subject"), table.numbers("mass_kg").tolist()
    heights_m = table.numbers("height_m").tolist() if table.has("height_m") else [math.nan] * len(table)
    subjects: dict[str, Subject] = {}
    for row, subject in enumerate(map(Subject, names, masses_kg, heights_m)):
        if subject.name.casefold() not in wanted:
            continue
        if subject.name.casefold() in subjects:
            raise InputError(f"{table.place(row, 'subject')}: {subject.name!r} is repeated; give each subject one row")
        if not MASS_RANGE_KG[0] <= subject.mass_kg <= MASS_RANGE_KG[1]:
            raise InputError(f"{table.place(row, 'mass_kg')}: {_outside(subject.mass_kg, MASS_RANGE_KG, 'kg')}")
        if not (math.isnan(subject.height_m) or HEIGHT_RANGE_M[0] <= subject.height_m <= HEIGHT_RANGE_M[1]):
            raise InputError(f"{table.place(row, 'height_m')}: {_outside(subject.height_m, HEIGHT_RANGE_M, 'm')}")
        subjects[subject.name.casefold()] = subject
    return subjects


def _outside(value: float, limits: tuple[float, float], unit: str) -> str:
    found = "the cell is empty" if math.isnan(value) else f"{value:g} is impossible"
    return f"{found}; give a value from {limits[0]:g} to {limits[1]:g} {unit}"


def _read_source(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    try:
        source = json.loads(read_text(path, limit_bytes=2**20))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON ({error}); correct or delete it") from None
    if not isinstance(source, dict):
        raise InputError(f'{path} must hold one JSON object, such as {{"kind": "real"}}; correct or delete it')
    return source
