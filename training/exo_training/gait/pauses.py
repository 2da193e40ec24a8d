"""Made-up stretches without forward steps, since recordings of walking hold few.

The walk fades into standing, swaying, squatting or sitting, or one leg goes on by itself. These need not be true to
life. They are varied widely, so that the network learns to ask for steps and not for the absence of one posture.
"""

from collections.abc import Sequence

import numpy as np

from exo_runtime.contracts.network import Floats
from exo_runtime.contracts.signals import CHANNELS, GRAVITY_M_S2, Channel
from exo_training.data.streams import Doubles

Inputs = Sequence[tuple[Channel, str]]
_JOINTS = {"hip": ("pelvis", "thigh"), "knee": ("thigh", "shank"), "ankle": ("shank", "foot")}
_DEEPEST_RAD = {"pelvis": (-0.9, 0.3), "thigh": (0.5, 1.7), "shank": (-0.6, 0.2), "foot": (0.0, 0.0)}
_DROP_M = 0.45  # of the pelvis, in the deepest squat
_ONE_LEG_FRACTION = 0.15


def is_rate(channel: Channel) -> bool:
    return channel.unit == "rad_s"


def pause(crop: Floats, inputs: Inputs, step_s: float, rng: np.random.Generator) -> Doubles:
    """Change a crop [time, inputs] in place. Returns, for each row, the fraction of the walk that is left."""
    time_s: Doubles = np.asarray(np.arange(len(crop)) * step_s, np.float64)
    start_s, fade_s = rng.uniform(-2, time_s[-1] - 1 if time_s[-1] > 1 else 0), rng.uniform(0.2, 0.8)
    end_s = max(start_s, 0) + rng.uniform(1.5, 8)
    paused = np.clip(np.minimum(time_s - start_s, end_s - time_s) / fade_s, 0, 1)
    paused = paused * paused * (3 - 2 * paused)
    rest = _rest(crop, inputs, time_s, rng)
    sides = [side for _, side in inputs]
    if len(set(sides)) > 1 and rng.random() < _ONE_LEG_FRACTION:
        moving = sides[rng.choice([0, -1])]
        kept = [side == moving and channel.sensor != "pelvis_imu" for channel, side in inputs]
        rest[:, kept] = crop[:, kept]
    crop += paused[:, None] * (rest - crop)
    return 1 - paused


def _wander(time_s: Doubles, rng: np.random.Generator, fastest_hz: float) -> Doubles:
    """Smooth noise of about unit size."""
    turns = rng.uniform(0.05, fastest_hz, (3, 1)) * time_s + rng.random((3, 1))
    return np.asarray(rng.normal(0, 0.8, 3) @ np.sin(2 * np.pi * turns))


def _rest(crop: Floats, inputs: Inputs, time_s: Doubles, rng: np.random.Generator) -> Doubles:
    def rate(values: Doubles) -> Doubles:
        return np.asarray(np.gradient(values, time_s[1]))

    wave = (1 - np.cos(2 * np.pi * (time_s / rng.uniform(1.0, 6.0) + rng.random()))) / 2
    depth = [0 * wave, wave, wave, 1 + 0 * wave, wave * wave * (3 - 2 * wave)][rng.integers(5)] * rng.uniform(0.15, 1)
    deepest_rad = {segment: rng.uniform(*span) for segment, span in _DEEPEST_RAD.items()}
    unrest = rng.uniform(0, 1) ** 2
    shared = {segment: 0.12 * unrest * _wander(time_s, rng, 1.0) for segment in _DEEPEST_RAD}
    pitch_rad = {
        (segment, side): depth * deepest + shared[segment] + (segment != "pelvis") * own
        for side in dict.fromkeys(side for _, side in inputs)
        for segment, deepest in deepest_rad.items()
        for own in [rng.normal(0, 0.08) + 0.03 * unrest * _wander(time_s, rng, 0.6)]
    }
    up_m_s2 = GRAVITY_M_S2 - _DROP_M * rate(rate(depth)).clip(-15, 15)
    means, spreads = crop.mean(axis=0), crop.std(axis=0)
    rest = np.empty(crop.shape)
    for index, (channel, side) in enumerate(inputs):
        part, _, quantity = channel.name.partition("_")
        jitter = spreads[index] * unrest * (0.2 * _wander(time_s, rng, 1.5) + rng.normal(0, 0.05, len(time_s)))
        if channel.name in CHANNELS and part in _JOINTS:
            upper, lower = (pitch_rad[segment, side] for segment in _JOINTS[part])
            # People stand straighter than they walk, on average.
            values = rate(lower - upper) if is_rate(channel) else lower - upper + rng.uniform(0, 1) * means[index]
            jitter *= 0.2
        elif channel.name in CHANNELS and quantity in ("imu_gyro_z", "imu_accel_x", "imu_accel_y"):
            pitch = pitch_rad[part, side]
            values = rate(pitch) if is_rate(channel) else up_m_s2 * (np.sin if quantity[-1] == "x" else np.cos)(pitch)
        else:
            values = np.full(len(time_s), 0.0 if is_rate(channel) else means[index])
            jitter *= 3
        rest[:, index] = values + jitter
    return rest
