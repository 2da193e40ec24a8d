"""Writes a log as a trial of a data set, in the files' own names, units and signs."""

from pathlib import Path

import pandas as pd

from exo_runtime.contracts import signals
from exo_runtime.contracts.storage import to_json, write_file, write_folder
from exo_runtime.errors import InputError
from exo_runtime.logs.reader import Log
from exo_training.data import Subject, read_table
from exo_training.data.clock import Rows
from exo_training.data.sources.log import log_clock, log_columns
from exo_training.data.streams import Doubles
from exo_training.data.subjects import SUBJECTS
from exo_training.data.trial import visible
from exo_training.data.writing import MOMENT_FILE, SENSOR_FILE, SUBJECTS_HEADER, subject_row, write_columns

_ORIGIN = "origin.json"


def write_trial(log: Log, folder: Path, estimates_as_labels: bool = False) -> list[str]:
    """`folder` is DATA/<subject>/<trial>. Returns what is left for the user to do."""
    if folder.exists() and (not folder.is_dir() or visible(folder)):
        raise InputError(f"{folder} exists, and recordings are never replaced; choose a new --out")
    if len(folder.parts) < 3:
        raise InputError(f"--out {folder} must name the data set, the subject and the trial, as in data/S01/walk_1")
    time_s, rows = log_clock(log)
    index, subject = folder.parent.parent / SUBJECTS, folder.parent.name
    listed = read_table(index, text_columns=["subject"]).texts("subject") if index.exists() else []
    with write_folder(folder, _ORIGIN) as part:
        write_columns(part / SENSOR_FILE, time_s, log_columns(log))
        if estimates_as_labels:
            write_columns(part / MOMENT_FILE, time_s, _labels(log, rows))
        origin = {"log": log.path.name, "bundle_sha256": log.header["bundle_sha256"]}
        write_file(part / _ORIGIN, to_json({**origin, "labels": "model-labelled" if estimates_as_labels else None}))
    todo = [] if estimates_as_labels else [f"add moments from motion capture to {folder}: OpenSim's files, or a CSV"]
    if subject.casefold() not in map(str.casefold, listed) and not _add_subject(index, subject, log.header["mass_kg"]):
        todo.append(f"add a row for {subject}, with their mass, to {index}")
    return todo


def _labels(log: Log, rows: Rows) -> dict[str, Doubles]:
    if not (model := log.header["model"]):
        raise InputError(f"{log.path} has no estimates, since its controller used no network; leave that option out")
    columns = {}
    for joint, delay_steps in zip(model["outputs"], model["label_delay_steps"], strict=True):
        channel, age_steps = signals.MOMENTS[joint], delay_steps + log.header["estimate_lag_steps"]
        for side in signals.SIDES:
            columns[channel.column(side)] = pd.Series(log[channel.signal(side)][rows]).shift(-age_steps).to_numpy()
    return columns


def _add_subject(index: Path, name: str, mass_kg: float | None) -> bool:
    """Append the wearer, unless the file is laid out in a way that appending could spoil."""
    before = index.read_bytes() if index.exists() else SUBJECTS_HEADER.encode()
    if mass_kg is None or not before.startswith(SUBJECTS_HEADER.encode()):
        return False
    write_file(index, before.rstrip(b"\n") + b"\n" + subject_row(Subject(name, mass_kg)).encode())
    return True
