"""Writes a log as a trial of a data set, in the files' own names, units and signs."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from exo_runtime.contracts import signals
from exo_runtime.contracts.storage import to_json, write_file, write_folder
from exo_runtime.errors import InputError
from exo_runtime.logs.reader import Log
from exo_training.data import read_table

_RATE_HZ = 200.0
_OLDEST_S = 0.05  # a sample is held this long, as the network saw it; after that there is a gap
_ORIGIN = "origin.json"
_SUBJECTS_HEADER = "subject,mass_kg,height_m\n"
Columns = dict[str, NDArray[np.float64]]


def write_trial(log: Log, folder: Path, estimates_as_labels: bool = False) -> list[str]:
    """`folder` is DATA/<subject>/<trial>. Returns what is left for the user to do."""
    rate_hz = float(log.header["model"]["rate_hz"]) if log.header["model"] else _RATE_HZ
    tick_s = log["tick"] / log.rate_hz
    time_s = np.arange(int(tick_s[-1] * rate_hz + 1e-6) + 1) / rate_hz
    rows = np.maximum(np.searchsorted(tick_s, time_s + 1e-9) - 1, 0)  # the latest tick at each time
    inputs = _inputs(log, time_s, rows)
    if not inputs:
        raise InputError(f"{log.path} has no signal of a leg; only joints named like left_hip can be trained on")
    with write_folder(folder, _ORIGIN) as part:
        _write_csv(part / "Exo.csv", time_s, inputs)
        if estimates_as_labels:
            _write_csv(part / "Joint_Moments_Filt.csv", time_s, _labels(log, rows))
        origin = {"log": log.path.name, "bundle_sha256": log.header["bundle_sha256"]}
        write_file(part / _ORIGIN, to_json({**origin, "labels": "model-labelled" if estimates_as_labels else None}))
    todo = [] if estimates_as_labels else [f"add a CSV of moments from motion capture to {folder}, on the same `time`"]
    return todo + _list_subject(folder.absolute().parent, log.header["mass_kg"])


def _inputs(log: Log, time_s: NDArray[np.float64], rows: NDArray[np.intp]) -> Columns:
    columns = {}
    for side in signals.SIDES:
        for channel in signals.CHANNELS.values():
            if (name := channel.signal(side)) in log.signals:
                fresh = time_s - log[_heard_signal(log, name)][rows] <= _OLDEST_S
                columns[channel.column(side)] = np.where(fresh, log[name][rows] / channel.si_per_column, np.nan)
    return columns


def _heard_signal(log: Log, name: str) -> str:
    """A feed's time of arrival follows its signals; filtered velocity is as old as the velocity."""
    following = log.signals[log.signals.index(name.replace("_filt", "")) :]
    return next(signal for signal in following if signal.endswith("_heard_s"))


def _labels(log: Log, rows: NDArray[np.intp]) -> Columns:
    if not (model := log.header["model"]):
        raise InputError(f"{log.path} has no estimates, since its controller used no network; leave that option out")
    columns = {}
    for joint, delay_steps in zip(model["outputs"], model["label_delay_steps"], strict=True):
        channel, age_steps = signals.MOMENTS[joint], delay_steps + log.header["estimate_lag_steps"]
        for side in signals.SIDES:
            columns[channel.column(side)] = pd.Series(log[channel.signal(side)][rows]).shift(-age_steps).to_numpy()
    return columns


def _write_csv(path: Path, time_s: NDArray[np.float64], columns: Mapping[str, NDArray[np.float64]]) -> None:
    pd.DataFrame(columns, index=pd.Index(np.char.mod("%.6f", time_s), name="time")).to_csv(path, float_format="%.6g")


def _list_subject(subject_folder: Path, mass_kg: float | None) -> list[str]:
    """Add the wearer to subjects.csv, unless it is laid out in a way that appending could spoil."""
    index, name = subject_folder.parent / "subjects.csv", subject_folder.name
    if index.exists() and name in read_table(index, text_columns=["subject"]).texts("subject"):
        return []
    before = index.read_bytes() if index.exists() else _SUBJECTS_HEADER.encode()
    if mass_kg is None or not name[:1].isalnum() or not before.startswith(_SUBJECTS_HEADER.encode()):
        return [f"add a row for {name}, with their mass, to {index}"]
    row = io.StringIO()
    csv.writer(row, lineterminator="\n").writerow([name, f"{mass_kg:g}", ""])
    write_file(index, before.rstrip(b"\n") + b"\n" + row.getvalue().encode())
    return []
