"""Data augmentation: each training crop gets its own small mounting and gain errors, and some lose a sensor."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from exo_runtime.contracts import signals
from exo_runtime.contracts.network import Floats
from exo_training.moments.settings import TrainingSettings

LOST_INPUT = 0.0  # what a lost sensor reads, as in the test of Molinaro 2024
LEAST_R2 = 0.7
MOST_R2_DROP = 0.05
_LOST_TOGETHER = ("foot_imu", "insole")  # the insole carries the foot's IMU
_PARTLY_LOST_FRACTION = 0.25  # of the crops with a loss, those in which it begins or ends


def remount(inputs: Floats, names: Sequence[str], settings: TrainingSettings, rng: np.random.Generator) -> Floats:
    """`inputs` is [crops, time, channels] in SI units. An IMU is rotated only if all three of its axes are inputs."""
    crops, error_rad = len(inputs), math.radians(settings.mounting_error_deg)
    sensors = [signals.channel(name).sensor for name in names]
    mixing = np.tile(np.eye(len(names), dtype=np.float32), (crops, 1, 1))
    offsets = np.zeros((crops, 1, len(names)), np.float32)
    for sensor in dict.fromkeys(sensors):
        triads = [[f"{sensor}_{quantity}_{axis}" for axis in "xyz"] for quantity in ("gyro", "accel")]
        turn = Rotation.from_rotvec(rng.normal(0, error_rad, (crops, 3))).as_matrix()
        for triad in triads:
            if set(triad) <= set(names):
                axes = np.array([names.index(name) for name in triad])
                mixing[:, axes[:, None], axes] = turn
        own = np.array([each == sensor for each in sensors])
        mixing[:, :, own] *= rng.normal(1, settings.gain_error, (crops, 1, 1))
    for index, name in enumerate(names):
        if name in signals.CHANNELS and name.endswith("_angle"):
            offsets[:, 0, index] = rng.normal(0, error_rad, crops)
    return inputs @ mixing + offsets


def possible_losses(inputs: Sequence[str]) -> dict[str, NDArray[np.bool_]]:
    """Each loss that leaves something, by name, and which of the inputs it takes."""
    sensors = [signals.channel(name).sensor for name in inputs]
    losses = [(sensor,) for sensor in dict.fromkeys(sensors)] + [_LOST_TOGETHER]
    return {"+".join(loss): np.isin(sensors, loss) for loss in losses if set(loss) < set(sensors)}


def drop_sensors(crops: Floats, inputs: Sequence[str], share: float, rng: np.random.Generator) -> None:
    """In place, give `share` of the crops [count, time, inputs] one loss each."""
    losses = list(possible_losses(inputs).values())
    for crop in crops if losses else ():
        if rng.random() < share:
            edge = int(rng.integers(len(crop)))
            part = (crop[edge:], crop[:edge])[rng.integers(2)] if rng.random() < _PARTLY_LOST_FRACTION else crop
            part[:, losses[rng.integers(len(losses))]] = LOST_INPUT


def is_borne(whole: Mapping[str, Mapping[str, float]], lacking: Mapping[str, Mapping[str, float]]) -> bool:
    """Whether the scores with a loss are good, and near those without it, at every joint."""
    return all(lacking[joint]["r2"] >= max(LEAST_R2, scores["r2"] - MOST_R2_DROP) for joint, scores in whole.items())
