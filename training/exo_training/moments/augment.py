"""Sensors never sit the same way twice. Each training crop gets its own small mounting and gain errors."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from exo_runtime.contracts import signals
from exo_runtime.contracts.network import Floats
from exo_training.moments.settings import TrainingSettings


def remount(inputs: Floats, names: Sequence[str], settings: TrainingSettings, rng: np.random.Generator) -> Floats:
    """`inputs` is [crops, time, channels] in SI units. An IMU turns only if all three of its axes are inputs."""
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
