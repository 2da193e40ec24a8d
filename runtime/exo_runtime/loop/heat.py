"""Recalls how warm an earlier run left the motors."""

import time
from pathlib import Path

from exo_runtime.device.device import Device
from exo_runtime.device.pose import default_pose_path
from exo_runtime.logs.heat import load_heat
from exo_runtime.pipeline.commands import Command
from exo_runtime.safety.thermal import Winding

_COLD_AFTER_S = 4 * 3600
_WARM_K = 5.0  # over the ambient


def heat_path(device: Device) -> Path:
    return default_pose_path(device).with_name(f"{device.file_stem}.heat.json")


def heat_commands(device: Device) -> list[Command]:
    """It is a command so that the log holds it, and a replay starts as warm."""
    stored_s, stored_c = load_heat(heat_path(device))
    # A Pi has no clock while it is off. If time seems to have gone back, nothing has cooled.
    cooling_s, ambient_c = min(max(time.time() - stored_s, 0), _COLD_AFTER_S), device.guard.ambient_c
    warm = {}
    for name in sorted(stored_c.keys() & device.joints.keys()):
        winding = Winding(device.joints[name].motor.continuous_nm, ambient_c)
        winding.recall(*stored_c[name])
        for _ in range(int(cooling_s)):
            winding.heat(0.0, 1.0)
        if winding.winding_c > ambient_c + _WARM_K:
            warm[name] = [winding.winding_c, winding.housing_c]
    return [{"do": "heat", "joints": warm}] if warm else []
