"""A data set's IMUs and `metabolic_rate` as windows, through the feature code that the device runs."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from exo_runtime.command import progress
from exo_runtime.contracts.signals import GRAVITY_M_S2, SIDES
from exo_runtime.effort import MetabolicInputs, MetabolicModel, body_mass_index
from exo_runtime.effort.imu_features import PAPER_IMUS, imu_signals
from exo_runtime.effort.rows import Doubles, columns
from exo_runtime.errors import InputError, suggest
from exo_training.data import DataSet, Trial, TrialEntry
from exo_training.effort.gaussian_process import CandidateWindows

LABEL = "metabolic_rate"
RATE_RANGE_W_KG = (0.3, 40.0)
_LEAST_LABELLED = 0.5  # of a window


def _column(signal: str) -> str:
    """`right_thigh_imu_gyro_x_rad_s` is `thigh_imu_r_gyro_x` in a data set."""
    imu, axis = re.split(r"(?<=_imu)(?=_(?:accel|gyro)_[xyz]_)", signal)
    side, _, place = imu.partition("_")
    return (f"{place}_{side[0]}" if side in SIDES else imu) + axis.removesuffix("_m_s2").removesuffix("_rad_s")


def imus_of(trial: Trial, gyros: bool) -> list[str]:
    """Those that it has whole, as a device names them."""
    sides = {side[0]: f"{side}_" for side in SIDES}
    found = (re.fullmatch(r"([a-z][a-z0-9_]*_imu)(?:_([lr]))?_accel_x", column) for column in trial.columns)
    names = [sides.get(match[2], "") + match[1] for match in found if match]
    return [name for name in names if set(map(_column, imu_signals(name, gyros))) <= set(trial.columns)]


def _meant(name: str, imus: Sequence[str]) -> list[str]:
    """`thigh_imu` stands for both sides."""
    if not (found := [imu for imu in imus if imu in (name, *(f"{side}_{name}" for side in SIDES))]):
        raise InputError(f"there is no IMU {name!r}; {suggest(name, imus)}")
    return found


def choose_imus(trial: Trial, names: Sequence[str] | None) -> tuple[str, ...]:
    """By default the paper's four, or else all that there are."""
    if not (present := imus_of(trial, gyros=False)):
        raise InputError(f"{trial.folder} has no IMU; name its columns like thigh_imu_r_accel_x or chest_imu_accel_x")
    if names:
        return tuple(dict.fromkeys(imu for name in names for imu in _meant(name, present)))
    return PAPER_IMUS if set(PAPER_IMUS) <= set(present) else tuple(present)


def at_imu_rate(trial: Trial, inputs: MetabolicInputs) -> Trial:
    wanted = [_column(signal) for signal in inputs.needs]
    if missing := [column for column in wanted if column not in trial.columns]:
        raise InputError(
            f"{trial.folder} has no column {missing[0]!r}; add the column, or train a model whose --imus names only "
            "the IMUs that you recorded"
        )
    held = zip(trial.streams, trial.timings, strict=True)
    return trial.at_rate(max(timing.rate_hz for stream, timing in held if any(map(stream.has, wanted))))


def imu_rows(trial: Trial, signals: Collection[str], zeroed: Collection[str] = ()) -> dict[str, Doubles]:
    """In SI units. The files have gyros in deg/s."""

    def values(signal: str) -> Doubles:
        if signal.startswith(tuple(f"{imu}_" for imu in zeroed)):
            return np.zeros(len(trial.time_s))
        return trial.values(_column(signal)) * (math.pi / 180 if signal.endswith("_rad_s") else 1.0)

    return {signal: values(signal) for signal in signals}


def spans(trial: Trial, inputs: MetabolicInputs) -> list[slice]:
    try:
        return inputs.windows(len(trial.time_s), trial.rate_hz)
    except InputError as error:
        raise InputError(f"{trial.folder}: {error}") from None


class _Window(NamedTuple):
    entry: TrialEntry
    w_kg: float
    features: list[Doubles]  # for each candidate
    gravity_m_s2: Doubles  # the size of each IMU's mean acceleration


def read_windows(
    data: DataSet, entries: Sequence[TrialEntry], candidates: Sequence[MetabolicInputs], without: Collection[str] = ()
) -> CandidateWindows:
    """The candidates share their IMUs and window. Windows with gaps, or with no label, are passed over."""
    first = candidates[0]
    zeroed = [imu for name in without for imu in _meant(name, first.imus)]
    found = [window for entry in entries for window in _windows(data, entry, candidates, zeroed)]
    if not found:
        raise InputError(
            f"{data.folder} has no unbroken {first.window_s:g} s of IMU data with {LABEL}; record for longer"
        )
    used = {window.entry for window in found}
    if unused := [entry for entry in entries if entry not in used]:
        progress(
            f"{len(unused)} trials, such as {unused[0].folder}, are left out, since they have no window of unbroken "
            "IMU data with a measured metabolic rate"
        )
    if unknown := sorted({entry.subject for entry in used if math.isnan(data.subjects[entry.subject].height_m)}):
        progress(f"no height_m for {', '.join(unknown)}: the training subjects' mean BMI is used instead")
    for imu, size in zip(first.imus, np.median([window.gravity_m_s2 for window in found], axis=0), strict=True):
        if imu not in zeroed and not 0.4 < size / GRAVITY_M_S2 < 2.5:
            progress(
                f"warning: {imu}'s mean acceleration is {size:.3g}; a device measures in m/s2 and includes gravity, "
                "which gives about 9.8, so check this column's unit"
            )
    return CandidateWindows(
        {inputs: np.array([window.features[index] for window in found]) for index, inputs in enumerate(candidates)},
        np.array([window.w_kg for window in found]),
        np.array([window.entry.subject for window in found]),
        np.array([window.entry.task for window in found]),
    )


def _windows(
    data: DataSet, entry: TrialEntry, candidates: Sequence[MetabolicInputs], zeroed: Collection[str]
) -> Iterator[_Window]:
    widest = max(candidates, key=lambda inputs: inputs.gyros)
    trial, subject = at_imu_rate(entry.read(), widest), data.subjects[entry.subject]
    if LABEL not in trial.columns:
        raise InputError(
            f"{trial.folder} has no column {LABEL!r}; add the measured metabolic rate in W/kg, without subtracting "
            "that of standing (the gross rate)"
        )
    rows, labels = imu_rows(trial, widest.needs, zeroed), trial.values(LABEL)
    tables, bmi = [columns(rows, each.needs) for each in candidates], body_mass_index(subject.mass_kg, subject.height_m)
    accelerations = [columns(rows, imu_signals(imu, gyros=False)) for imu in widest.imus]
    for span in spans(trial, widest):
        seen = [
            each.window_features(table[span], trial.rate_hz, bmi)
            for each, table in zip(candidates, tables, strict=True)
        ]
        features = [each for each in seen if each is not None]
        if len(features) < len(seen) or np.isfinite(labels[span]).mean() < _LEAST_LABELLED:
            continue
        w_kg, (low, high) = float(np.nanmean(labels[span])), RATE_RANGE_W_KG
        if not low <= w_kg <= high:
            raise InputError(
                f"{trial.folder}: {LABEL} is {w_kg:.3g} from {trial.time_s[span.start]:g} s, outside {low:g} to "
                f"{high:g}; give the gross rate in W/kg, and leave the cells empty where it was not measured"
            )
        gravity_m_s2 = np.linalg.norm([np.nanmean(each[span], axis=0) for each in accelerations], axis=1)
        yield _Window(entry, w_kg, features, gravity_m_s2)


def emitted_w_kg(model: MetabolicModel, trial: Trial, bmi: float | None) -> tuple[Doubles, Doubles]:
    """The times of the IMUs' rows, and at each the estimate from the latest whole window. NaN if that has gaps."""
    inputs = model.inputs
    trial = at_imu_rate(trial, inputs)
    table, estimates = columns(imu_rows(trial, inputs.needs), inputs.needs), np.full(len(trial.time_s), np.nan)
    length = round(inputs.window_s * trial.rate_hz)
    if len(table) < length:
        raise InputError(f"{trial.folder} is shorter than the model's window of {inputs.window_s:g} s; record longer")
    for span in spans(trial, inputs):
        if span.stop - span.start == length:
            features = inputs.window_features(table[span], trial.rate_hz, bmi)
            estimates[span.stop - 1 : span.stop - 1 + length] = np.nan if features is None else model.predict(features)
    held = zip(trial.streams, trial.timings, strict=True)
    time_s = next(timing.time_s for stream, timing in held if stream.has(_column(inputs.needs[0])))
    return time_s, estimates[np.searchsorted((trial.time_s[1:] + trial.time_s[:-1]) / 2, time_s)]
