"""The assistance that a joint is tested with: what its bundle gives a virtual wearer, or what a run sent."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from exo_rig.bench.analysis.recording import Series
from exo_rig.bench.mounted import Mounted
from exo_rig.virtual import Scene
from exo_rig.virtual.clock.run import wear
from exo_runtime.device.bundle import Bundle
from exo_runtime.errors import InputError
from exo_runtime.readers.log import read_log

_WARM_UP_S, _OWN_S = 12.0, 2.8  # gait controllers ramp in over their first strides
_LONGEST_LOGGED_S = 30.0
_LEAST_FRACTION = 0.02  # of the joint's limit


class TorqueCourse(NamedTuple):
    time_s: Series  # from 0
    torque_nm: Series
    origin: str


def logged_profile(path: Path, mounted: Mounted) -> TorqueCourse:
    """The stretch of a run that had the most torque."""
    log = read_log(path)
    time_s, sent_nm = log["time_s"], np.nan_to_num(log[f"{mounted.name}_sent_nm"])
    used = np.flatnonzero(np.abs(sent_nm) >= _LEAST_FRACTION * mounted.joint.limit_nm)
    if not len(used) or time_s[used[-1]] - time_s[used[0]] < 1:
        raise InputError(
            f"{path} has under a second of torque at {mounted.name}; give the log of a run in which that joint's "
            "torque was on for longer"
        )
    ends = np.minimum(np.searchsorted(time_s, time_s[used] + _LONGEST_LOGGED_S), used[-1])
    effort = np.cumsum(sent_nm**2)
    best = int(np.argmax(effort[ends] - effort[used]))
    time_s, sent_nm = time_s[used[best] : ends[best]], sent_nm[used[best] : ends[best]]
    origin = f"what {path.name} sent from {time_s[0]:.1f} to {time_s[-1]:.1f} s"
    return TorqueCourse(time_s - time_s[0], sent_nm, origin)


def own_profile(mounted: Mounted, mass_kg: float | None) -> TorqueCourse:
    """Where the bundle's controller cannot be played here, a smooth stand-in that says so."""
    time_s = np.arange(0, _OWN_S, 1 / mounted.device.rate_hz)
    try:
        if mounted.bundle is None:
            raise InputError("there is no bundle yet")
        torque_nm = _wear(mounted.bundle, mounted.name, mass_kg)[-len(time_s) :]
        if not np.abs(torque_nm).max() >= _LEAST_FRACTION * mounted.joint.limit_nm:
            raise InputError("it gives the virtual wearer no torque")
    except InputError as error:
        stride = np.sin(np.pi * time_s / 1.1) ** 2 * np.sin(2 * np.pi * time_s / 1.1)
        origin = f"a stand-in shaped like a stride, and not the device's own controller ({error})"
        return TorqueCourse(time_s, mounted.joint.limit_nm * stride / stride.max(), origin)
    return TorqueCourse(time_s, torque_nm, "what the bundle's controller asks for on the virtual wearer")


def _wear(bundle: Bundle, joint: str, mass_kg: float | None) -> Series:
    seconds, bundle = _WARM_UP_S + _OWN_S, replace(bundle, device=replace(bundle.device, habituation=None))
    log, _ = wear(bundle, Scene(walk_s=seconds), seconds=seconds, mass_kg=mass_kg)
    if log.faults:
        raise InputError(f"on the virtual wearer it faults: {log.faults[0]['message']}")
    # A controller that closes a loop on torque logs its aim, which is what the joint is meant to get.
    return np.nan_to_num(log[f"{joint}_target_nm" if f"{joint}_target_nm" in log.signals else f"{joint}_wanted_nm"])
