"""Small random networks, for tests that need a model and no training."""

import numpy as np

from exo_runtime.contracts.model import Model, ModelInterface
from exo_runtime.contracts.network import Block, Conv, Network
from exo_runtime.contracts.signals import sensor_channels

SENSORS = ("foot_imu", "shank_imu", "thigh_imu", "insole", "hip_encoder", "knee_encoder")
INPUTS = tuple(name for sensor in SENSORS for name in sensor_channels(sensor))


def random_model(widths=(8, 8), taps=3, activation="relu", layer_norm=False, inputs=INPUTS, seed=0):
    rng = np.random.default_rng(seed)

    def normal(*shape, mean=0.0, spread=1.0):
        return rng.normal(mean, spread, shape).astype(np.float32)

    def conv(width, before, taps=1, dilation=1, normed=False):
        norm = np.stack([normal(width, mean=1, spread=0.1), normal(width, spread=0.1)]) if normed else None
        weight = normal(width, before, taps, spread=(before * taps) ** -0.5)
        return Conv(weight, normal(width, spread=0.1), dilation, norm)

    blocks, before = [], len(inputs)
    for index, width in enumerate(widths):
        first, second = (conv(width, source, taps, 2**index, layer_norm) for source in (before, width))
        blocks.append(Block(first, second, None if before == width else conv(width, before)))
        before = width
    scale = rng.uniform(2, 6, len(inputs)).astype(np.float32)
    network = Network(normal(len(inputs)), scale, tuple(blocks), conv(2, before), activation)
    return Model(ModelInterface(tuple(inputs), ("hip", "knee"), (10, 0), 200.0, network.window_steps), network)
