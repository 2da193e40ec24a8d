"""MATLAB tables, as Camargo 2021 saves them."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from exo_runtime.contracts.signals import MASS_RANGE_KG
from exo_runtime.errors import InputError
from exo_training.data.streams import ArrayStream
from exo_training.data.subjects import Subject
from exo_training.data.tables import MAX_TABLE_BYTES

SUBJECT_INFO = "SubjectInfo.mat"


def _read_frame(path: Path) -> pd.DataFrame:
    from matio import load_from_mat  # slow to import

    if path.stat().st_size > MAX_TABLE_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_TABLE_BYTES >> 20} MB; split it into shorter recordings")
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = load_from_mat(str(path))
    except Exception as error:  # a damaged file can raise nearly anything inside the library
        raise InputError(f"{path} is damaged, or is not a MATLAB file ({error}); copy it again") from None
    tables = {name: value for name, value in variables.items() if isinstance(value, pd.DataFrame)}
    if "data" not in tables and len(tables) != 1:
        raise InputError(f"{path} has no MATLAB table named `data`; save one, or export it as CSV")
    return tables["data"] if "data" in tables else next(iter(tables.values()))


def read_matlab_table(path: Path) -> ArrayStream:
    numeric = _read_frame(path).select_dtypes("number")
    return ArrayStream(path, {str(name): numeric[name].to_numpy(np.float64) for name in numeric.columns})


def read_subject_info(path: Path) -> dict[str, Subject]:
    """By name, with letter case folded. `Weight` is in kg and `Height` in m."""
    frame = _read_frame(path)
    if missing := {"Subject", "Weight", "Height"} - set(frame.columns):
        raise InputError(f"{path} has no column {min(missing)!r}; put a subjects.csv beside it")
    subjects = {}
    for cell, mass_kg, height_m in zip(frame["Subject"], frame["Weight"], frame["Height"], strict=True):
        name = str(np.ravel(cell)[0])
        if not MASS_RANGE_KG[0] <= mass_kg <= MASS_RANGE_KG[1]:
            raise InputError(
                f"{path}: the Weight of {name} is {mass_kg:g} kg, which is not plausible; give the correct mass in a "
                "file subjects.csv in the same folder"
            )
        subjects[name.casefold()] = Subject(name, float(mass_kg), float(height_m))
    return subjects
