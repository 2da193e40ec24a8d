"""Virtual sensors: what encoders, IMUs and insoles would have read. They have no noise, and never slip."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import signal
from scipy.spatial.transform import Rotation

from exo_runtime.contracts import signals
from exo_training.data.streams import Doubles, runs
from exo_training.mocap.contacts import FootContact
from exo_training.mocap.motion import LEG_SEGMENTS, OUTWARD, Kinematics, LegMotion
from exo_training.mocap.plates import LOADED_N
from exo_training.mocap.series import RATE_HZ, Flags, derivative, known
from exo_training.mocap.settings import ImuPlace

_INSOLE_WIDTH = 0.38  # of its length


def as_columns(side: str, readings: Iterator[tuple[str, Doubles]]) -> dict[str, Doubles]:
    """From channels in our units and signs to a data set's."""
    return {signals.CHANNELS[n].column(side): values / signals.CHANNELS[n].si_per_column for n, values in readings}


def motion_sensors(motion: Kinematics, places: Mapping[str, ImuPlace]) -> dict[str, Doubles]:
    columns: dict[str, Doubles] = {}
    for side, leg in motion.legs.items():
        for joint, moving in leg.joints.items():
            columns |= as_columns(side, encoder(joint, moving.angle_rad))
        for segment in LEG_SEGMENTS:
            columns |= as_columns(side, _imu(motion, segment, side, places.get(segment, ImuPlace())))
    return columns | as_columns("right", _imu(motion, "pelvis", "right", places.get("pelvis", ImuPlace())))


def encoder(joint: str, angle_rad: Doubles) -> Iterator[tuple[str, Doubles]]:
    velocity = derivative(angle_rad)
    sections = signal.butter(signals.VELOCITY_FILTER_ORDER, signals.VELOCITY_FILTER_HZ, fs=RATE_HZ, output="sos")
    filtered = velocity.copy()
    for start, end in runs(known(velocity)):  # a capture begins in mid-stride, not at rest
        filtered[start:end] = signal.sosfilt(sections, velocity[start:end] - velocity[start]) + velocity[start]
    yield from {f"{joint}_angle": angle_rad, f"{joint}_velocity": velocity, f"{joint}_velocity_filt": filtered}.items()


def imu_channels(segment: str, kind: str, vectors: Doubles) -> Iterator[tuple[str, Doubles]]:
    yield from ((f"{segment}_imu_{kind}_{axis}", values) for axis, values in zip("xyz", vectors.T, strict=True))


def _imu(motion: Kinematics, segment: str, side: str, place: ImuPlace) -> Iterator[tuple[str, Doubles]]:
    pose, local_m = motion.place(segment, side, place)
    mirrored_deg = np.array(place.turn_deg) * [OUTWARD[side], OUTWARD[side], 1]
    axes = Rotation.from_euler("xyz", mirrored_deg, degrees=True).as_matrix()
    yield from imu_channels(segment, "gyro", pose.turning() @ axes)
    yield from imu_channels(segment, "accel", pose.own_axes(pose.felt(local_m)) @ axes)


def insole(leg: LegMotion, foot: FootContact, unreliable: Flags) -> Iterator[tuple[str, Doubles]]:
    """The upward force and where it acts, from the insole's middle. NaN where the plates do not give them."""
    moment, force = np.hsplit(foot.wrench, 2)
    loaded = force[:, 1] > LOADED_N
    up_n, floor_m = np.where(loaded, force[:, 1], np.inf), foot.floor_m
    x_m, z_m = (moment[:, 2] + floor_m * force[:, 0]) / up_n, (floor_m * force[:, 2] - moment[:, 0]) / up_n
    local = leg.segments["foot"].own_axes(np.column_stack([x_m, floor_m, z_m]) - leg.sole(0.5)) / leg.length_m("foot")
    readings = {
        "force_y": np.maximum(force[:, 1], 0),
        "cop_x": loaded * np.clip(local[:, 0], -0.5, 0.5),
        "cop_z": loaded * np.clip(local[:, 2] / _INSOLE_WIDTH, -0.5, 0.5),
    }
    yield from ((f"insole_{name}", np.where(unreliable, np.nan, values)) for name, values in readings.items())
