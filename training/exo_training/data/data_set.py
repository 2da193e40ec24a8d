"""Opening a data set folder: our own layout, or one that a mapping describes."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from exo_runtime.contracts.text import read_text
from exo_runtime.errors import InputError
from exo_training.data.entries import DataSet, TrialEntry, task_of
from exo_training.data.sources import LAYOUTS, is_foreign_trial, open_foreign
from exo_training.data.subjects import SUBJECTS, find_index, read_subjects
from exo_training.data.trial import Trial, read_plain_trial, table_files, visible

SOURCE = "source.json"
_LAYOUT = f"a data set has {SUBJECTS} (subject, mass_kg, height_m) and <subject>/<trial>/*.csv"
_OTHERS = "For other files, save what `exoloop data mapping FILE` drafts as mapping.toml in the data's folder"


def read_data_set(
    folder: Path, mapping: str | None = None, subjects: Path | None = None, mass_kg: float | None = None
) -> DataSet:
    """`mapping` is a file or one of `LAYOUTS`, or else is detected. `subjects` or `mass_kg` replaces subjects.csv."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; {_LAYOUT}")
    index = subjects or find_index(folder)
    data = open_foreign(folder, mapping, index, mass_kg) or _open_plain(folder, index, mass_kg)
    return replace(data, source={**data.source, **_read_source(folder / SOURCE)})


def read_trial(folder: Path) -> Trial:
    """A trial's folder, or one CSV file. In a data set of another layout, it is read as that set reads it."""
    folder_itself = folder.absolute()
    if folder.is_dir() and is_foreign_trial(folder_itself):
        for entry in read_data_set(folder_itself.parent.parent).trials:
            if entry.folder == folder_itself:
                return entry.read()
    return read_plain_trial(folder)


def _open_plain(folder: Path, index: Path | None, mass_kg: float | None) -> DataSet:
    if mass_kg is not None:
        raise InputError(
            "--mass applies only to files that a mapping file describes, or that are in a layout that exoloop "
            f"recognises; {folder} is neither, so leave out --mass. {_OTHERS}"
        )
    if index is None:
        raise InputError(
            f"{folder / SUBJECTS} is missing; {_LAYOUT}. It is not one of the public sets {', '.join(LAYOUTS)}; "
            "describe other files in a mapping (`exoloop data mapping FILE` drafts one)"
        )
    homes = [path for path in visible(folder) if path.is_dir()]
    listed = read_subjects(index, [home.name for home in homes])
    subjects, trials = {}, []
    for home in homes:
        found = [path for path in visible(home) if path.is_dir() and table_files(path)]
        row = listed.get(home.name.casefold())
        if found and row:
            subjects[home.name] = replace(row, name=home.name)
            trials += [TrialEntry(home.name, path.name, task_of(path.name), path) for path in found]
        elif found:
            raise InputError(f"{index} has no row for the folder {home.name!r}; add a row with that subject's mass")
        elif row and table_files(home):
            raise InputError(f"{home} holds CSV files and no trial folders; {_LAYOUT}. {_OTHERS}")
    if not trials:
        raise InputError(f"{folder} has no trials; {_LAYOUT}. {_OTHERS}")
    return DataSet(folder, subjects, tuple(trials), {})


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
