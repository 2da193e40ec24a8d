"""The standing pose: what each motor reads when the wearer stands upright. It lasts until they lose power."""

import math
import os
from collections.abc import Mapping
from pathlib import Path

from exo_runtime.contracts.storage import read_document, write_document
from exo_runtime.device.device import Device
from exo_runtime.errors import InputError

FORMAT = 1
_FIX = "run `exoloop calibrate` with the wearer standing upright"


def default_pose_path(device: Device) -> Path:
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return state / "exoloop" / f"{device.file_stem}.pose.json"


def _motors(device: Device) -> dict[str, list[float]]:
    """All that a stored angle depends on."""
    return {
        name: [joint.motor.id, joint.motor.direction, joint.gearing, joint.motor.position_range_rad]
        for name, joint in device.joints.items()
    }


def save_pose(path: Path, device: Device, zeros_rad: Mapping[str, float]) -> None:
    write_document(path, "pose", FORMAT, {"motors": _motors(device), "zeros_rad": zeros_rad})


def load_pose(path: Path, device: Device) -> dict[str, float]:
    body = read_document(path, "pose", FORMAT, _FIX)
    if body.get("motors") != _motors(device):
        raise InputError(f"{path} was stored for other joints, motor IDs, directions or gearing; {_FIX}")
    try:
        zeros_rad = {name: float(body["zeros_rad"][name]) for name in device.joints}
    except (KeyError, TypeError, ValueError):
        zeros_rad = {"": math.nan}
    if not math.hypot(*zeros_rad.values()) < 1e4:
        raise InputError(f"{path}: zeros_rad is damaged; {_FIX}")
    return zeros_rad
