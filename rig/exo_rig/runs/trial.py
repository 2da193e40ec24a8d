"""Writes a log as a trial of a data set, in the files' own names, units and signs."""

from pathlib import Path

import numpy as np
import pandas as pd

from exo_rig.runs.sync import SyncFit
from exo_runtime.contracts import signals
from exo_runtime.contracts.storage import to_json, write_file, write_folder
from exo_runtime.errors import InputError
from exo_runtime.readers.log import Log
from exo_training.data import Subject, read_table
from exo_training.data.clock import Rows
from exo_training.data.data_set import SOURCE
from exo_training.data.sources.log import log_clock, log_columns
from exo_training.data.streams import Doubles
from exo_training.data.subjects import SUBJECTS
from exo_training.data.trial import visible
from exo_training.data.writing import MOMENT_FILE, SENSOR_FILE, SUBJECTS_HEADER, subject_row, write_columns

_ORIGIN, _MODE_FILE = "origin.json", "Mode.csv"
_VIRTUAL = {"kind": "virtual", "note": "it has runs of the virtual exoskeleton, which count as synthetic data"}


def write_trial(log: Log, folder: Path, estimates_as_labels: bool = False, clock: SyncFit | None = None) -> list[str]:
    """`folder` is DATA/<subject>/<trial>. Its times are on `clock`, if given. Returns what is left to do."""
    if folder.exists() and (not folder.is_dir() or visible(folder)):
        raise InputError(f"{folder} exists, and recordings are never replaced; choose a new --out")
    if len(folder.parts) < 3:
        raise InputError(f"--out {folder} must name the data set, the subject and the trial, as in data/S01/walk_1")
    time_s, rows = log_clock(log)
    if clock:
        time_s = clock.offset_s + (1 + clock.drift) * time_s
    index, subject = folder.parent.parent / SUBJECTS, folder.parent.name
    listed = read_table(index, text_columns=["subject"]).texts("subject") if index.exists() else []
    with write_folder(folder, _ORIGIN) as part:
        write_columns(part / SENSOR_FILE, time_s, log_columns(log))
        if estimates_as_labels:
            write_columns(part / MOMENT_FILE, time_s, _labels(log, rows))
        if any(modes := _modes(log, rows)):
            pd.DataFrame({"time": time_s, "mode": modes}).to_csv(part / _MODE_FILE, index=False, float_format="%.6f")
        origin = {"log": log.path.name, "bundle_sha256": log.header["bundle_sha256"], "sync": clock and clock._asdict()}
        write_file(part / _ORIGIN, to_json({**origin, "labels": "model-labelled" if estimates_as_labels else None}))
    todo = [] if estimates_as_labels else [f"add moments from motion capture to {folder}: OpenSim's files, or a CSV"]
    todo += ["or train on it as it is with `exoloop train gait`"] * bool(todo)
    if log.header.get("virtual"):
        if not (source := index.with_name(SOURCE)).exists():
            write_file(source, to_json(_VIRTUAL) + "\n")
        elif b"synthetic" not in source.read_bytes():
            todo.append(f"say in {source} that it has synthetic data: this run was on the virtual exoskeleton")
    if subject.casefold() not in map(str.casefold, listed) and not _add_subject(index, subject, log.header["mass_kg"]):
        todo.append(f"add a row for {subject}, with their mass, to {index}")
    return todo


def _modes(log: Log, rows: Rows) -> list[str]:
    """The operator's choice at each row. It is empty where a network chose, or nobody ever did."""
    commands = [event for event in log.events if event["event"] == "order" and event.get("do") == "mode"]
    first = log.header["modes"][0] if commands and "gait_mode" not in log.signals else ""
    names = ["" if name in ("auto", "zero") else name for name in (first, *(each["name"] for each in commands))]
    names = [f" {name}" if name.startswith(tuple("=+-@")) else name for name in names]  # no formula, in a spreadsheet
    return [names[given] for given in np.searchsorted([each["tick"] for each in commands], log["tick"][rows], "right")]


def _labels(log: Log, rows: Rows) -> dict[str, Doubles]:
    if not (model := log.header["model"]):
        raise InputError(
            f"{log.path} holds no estimated joint moments to use as training labels, since its controller used no "
            "neural network; leave out --estimates-as-labels"
        )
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
