"""Lost sensors: which losses a network is trained to bear, and which it is shown to bear."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from exo_runtime.contracts import signals
from exo_runtime.contracts.network import Floats

LOST_INPUT = 0.0  # what a lost sensor reads, as in the test of Molinaro 2024
LEAST_R2 = 0.7
MOST_R2_DROP = 0.05
_LOST_TOGETHER = ("foot_imu", "insole")  # the insole carries the foot's IMU
_PARTLY_LOST_SHARE = 0.25  # of the crops with a loss, those in which it begins or ends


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
            part = (crop[edge:], crop[:edge])[rng.integers(2)] if rng.random() < _PARTLY_LOST_SHARE else crop
            part[:, losses[rng.integers(len(losses))]] = LOST_INPUT


def is_borne(whole: Mapping[str, Mapping[str, float]], lacking: Mapping[str, Mapping[str, float]]) -> bool:
    """Whether the scores with a loss are good, and near those without it, at every joint."""
    return all(lacking[joint]["r2"] >= max(LEAST_R2, scores["r2"] - MOST_R2_DROP) for joint, scores in whole.items())
