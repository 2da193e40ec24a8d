"""The torques of each test, within the limits of the device file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import chirp

from exo_rig.bench.analysis.recording import Series
from exo_rig.bench.course import TorqueCourse
from exo_rig.bench.mounted import Mounted, Table

_STAIRS = 5  # from the middle of the range to each end
_STEPS = (0.5, 0.0, -0.5, 0.0)  # of half the range, about its middle
_CHIRP_S, _CHIRP_FROM_HZ, _CHIRP_SIZE = 2.5, 1.0, 0.5
_FADE_S = 0.2
_TAUT_FRACTION = 0.1  # of the peak: the least that a joint which pulls one way is tested with
_UNPLUG_WITHIN_S, _UNPLUGGED_FRACTION = 15.0, 0.4
_WELL_OVER_FRICTION_NM = 2.5  # at the motor's output shaft
_SPIN_S, _SPIN_RAD_S, _SPIN_GROWTH_NM_S = 4.0, 6.0, 3.0  # at the motor's output shaft


@dataclass(frozen=True)
class Programme:
    controller: Table
    parts: dict[str, tuple[float, float]]  # when each test starts and ends, in seconds of the programme
    origin: str = ""  # of its profile


def locked_programme(mounted: Mounted, tests: Sequence[str], profile: TorqueCourse | None) -> Programme:
    rig, rate_hz, share = mounted.device.rig, mounted.rate_hz, mounted.peak_nm / mounted.joint.usable_nm
    low_nm, high_nm = share * mounted.joint.lowest_nm, share * mounted.joint.highest_nm
    low_nm, high_nm = low_nm or _TAUT_FRACTION * high_nm, high_nm or _TAUT_FRACTION * low_nm
    middle_nm, half_nm = (high_nm + low_nm) / 2, (high_nm - low_nm) / 2
    hold = round(rig.hold_s * rate_hz)
    up = np.arange(1, _STAIRS + 1) / _STAIRS
    shapes = {
        "staircase": np.repeat(np.r_[0, up, 1 - up, -up, up - 1], hold),
        "steps": np.r_[np.zeros(hold), np.repeat(_STEPS, 2 * hold)],
        "chirp": _chirp(mounted, half_nm),
    }
    pieces = {name: middle_nm + half_nm * shape for name, shape in shapes.items() if name in tests}
    approach = np.linspace(0, middle_nm, round(2 * _FADE_S * rate_hz) if middle_nm and pieces else 0)
    pieces = {"approach": approach, **pieces, "retreat": approach[::-1]}
    if profile:
        pieces["profile"] = _profile_nm(profile, mounted)
    return replace(_playback(mounted, pieces), origin=profile.origin if profile else "")


def timeout_programme(mounted: Mounted) -> Programme:
    joint, peak_nm = mounted.joint, mounted.peak_nm
    size_nm = min(peak_nm, max(_UNPLUGGED_FRACTION * peak_nm, _WELL_OVER_FRICTION_NM * joint.gearing))
    held_nm = np.full(round(_UNPLUG_WITHIN_S * mounted.rate_hz), size_nm if joint.highest_nm else -size_nm)
    return _playback(mounted, {"timeout": _faded(held_nm, mounted.rate_hz)})


def free_programme(mounted: Mounted) -> Programme:
    joint = mounted.joint
    controller = {
        "type": "exo_rig.bench.player:Spin",
        "seconds": _SPIN_S,
        "top_speed_rad_s": min(_SPIN_RAD_S / joint.gearing, 0.3 * joint.speed_limit_rad_s),
        "growth_nm_s": _SPIN_GROWTH_NM_S * joint.gearing,
        "most_nm": mounted.device.rig.peak_share * joint.limit_nm,
    }
    return Programme(controller, {"free": (0.0, _SPIN_S)})


def _playback(mounted: Mounted, pieces: dict[str, Series]) -> Programme:
    ends_s = np.cumsum([0, *map(len, pieces.values())]) / mounted.rate_hz
    controller = {
        "type": "exo_rig.bench.player:Playback",
        "travel_rad": mounted.device.rig.travel_rad,
        "torques_nm": np.concatenate(list(pieces.values())).round(4).tolist(),
    }
    return Programme(controller, {name: (ends_s[index], ends_s[index + 1]) for index, name in enumerate(pieces)})


def _chirp(mounted: Mounted, half_nm: float) -> Series:
    """It shrinks at the top, where the guard's slew limit would bend it."""
    rate_hz = mounted.rate_hz
    top_hz, time_s = min(mounted.device.rig.chirp_hz, 0.4 * rate_hz), np.arange(0, _CHIRP_S, 1 / rate_hz)
    frequency_hz = _CHIRP_FROM_HZ * (top_hz / _CHIRP_FROM_HZ) ** (time_s / _CHIRP_S)
    steepest_per_s = 2 * rate_hz * np.sin(np.pi * frequency_hz / rate_hz)
    size = np.minimum(_CHIRP_SIZE, 0.9 * mounted.joint.slew_limit_nm_s / steepest_per_s / half_nm)
    sweep = size * chirp(time_s, _CHIRP_FROM_HZ, _CHIRP_S, top_hz, "logarithmic", phi=-90)
    return np.concatenate([sweep * np.minimum((_CHIRP_S - time_s) / 0.03, 1), np.zeros(round(0.1 * rate_hz))])


def _profile_nm(profile: TorqueCourse, mounted: Mounted) -> Series:
    joint, at_s = mounted.joint, np.arange(0, profile.time_s[-1], 1 / mounted.rate_hz)
    torque_nm = np.clip(np.interp(at_s, profile.time_s, profile.torque_nm), joint.lowest_nm, joint.highest_nm)
    most_nm = mounted.device.rig.peak_share * joint.reach_nm
    return _faded(torque_nm * most_nm / max(np.abs(torque_nm).max(), most_nm), mounted.rate_hz)


def _faded(torque_nm: Series, rate_hz: float) -> Series:
    edge_s = np.minimum(np.arange(len(torque_nm)), np.arange(len(torque_nm))[::-1]) / rate_hz
    return np.asarray(torque_nm * np.sin(np.pi / 2 * np.minimum(edge_s / _FADE_S, 1)) ** 2)
