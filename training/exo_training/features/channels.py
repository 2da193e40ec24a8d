"""Which of a data set's channels the feature models take, and the type of sensor that each comes from."""

import re
from collections.abc import Sequence

from exo_runtime.contracts import signals
from exo_runtime.errors import InputError
from exo_training.data import Trial
from exo_training.moments.settings import TrainingSettings, channel_names

PAPER_TYPES = ("imu", "goniometer", "emg")
_WORN = ("foot_imu", "shank_imu", "thigh_imu", "hip_encoder", "knee_encoder")
_WORDS = {"imu": "imu", "encoder": "goniometer", "gon": "goniometer", "emg": "emg", "insole": "insole"}
_SIDE = re.compile(r"(?<![^_])[lr](?![^_])")


def sensor_type(channel: str) -> str:
    """An encoder counts as a goniometer. A lab's own column is known by a word in its name, such as emg."""
    words = signals.channel(channel).sensor.casefold().split("_")
    return next((_WORDS[word] for word in words if word in _WORDS), "other")


def is_recorded(trial: Trial, channel: signals.Channel) -> bool:
    return any(trial.has(channel, side) for side in signals.SIDES)


def recorded(trial: Trial, sensors: Sequence[str]) -> tuple[str, ...]:
    return tuple(name for name in channel_names(sensors) if is_recorded(trial, signals.channel(name)))


def feature_channels(trial: Trial, inputs: Sequence[str] = ()) -> tuple[str, ...]:
    """`inputs` may name types of sensor too. Without any: what an exoskeleton has, or, given EMG, the paper's three."""
    own = [_SIDE.sub("<s>", column, 1) for column in trial.columns if _SIDE.search(column)]
    unlisted = [name for name in own if {"emg", "gon", "imu"} & set(name.casefold().split("_"))]
    known = {channel.column_pattern for channel in signals.CHANNELS.values()}
    present = [*recorded(trial, signals.SENSORS), *(name for name in unlisted if name not in known)]
    by_type = {kind: [name for name in present if sensor_type(name) == kind] for kind in PAPER_TYPES}
    if not inputs:
        inputs = [kind for kind in PAPER_TYPES if by_type[kind]] if by_type["emg"] else recorded(trial, _WORN)
    for name in inputs:
        if by_type.get(name) == []:
            raise InputError(f"{trial.folder} has no {name} column; leave it out of --inputs")
    if not inputs:
        raise InputError(
            f"{trial.folder} has no column of an IMU, encoder or EMG; name the columns to use as inputs with --inputs"
        )
    return channel_names(each for name in inputs for each in by_type.get(name, [name]))


def feature_rate_hz(trial: Trial, channels: Sequence[str]) -> float:
    """The networks' rate; but EMG keeps its own, since most of it would be filtered away."""
    emg = [
        signals.channel(name).column(side) for name in channels if sensor_type(name) == "emg" for side in signals.SIDES
    ]
    rates_hz = [
        timing.rate_hz for stream, timing in zip(trial.streams, trial.timings, strict=True) if any(map(stream.has, emg))
    ]
    return float(round(max([TrainingSettings.rate_hz, *rates_hz])))


def labelled_joints(trial: Trial, wanted: Sequence[str], usual: Sequence[str]) -> tuple[str, ...]:
    """Those that are `wanted`; if none are, those of the `usual` ones that the trial has."""
    for joint in wanted:
        if joint not in signals.JOINTS:
            raise InputError(f"there is no output {joint!r}; choose from {', '.join(signals.JOINTS)}")
    found = [joint for joint in usual if is_recorded(trial, signals.MOMENTS[joint])]
    return tuple(dict.fromkeys(wanted or found or usual))
