"""The standing pose: what each motor reads when the wearer stands upright, and how each IMU sits on its limb.

The angles last until the motors lose power, and the rotations until an IMU is moved.
"""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from exo_runtime.contracts.storage import read_document, to_json, write_document
from exo_runtime.device.device import Device
from exo_runtime.errors import InputError
from exo_runtime.sensors.imu import Rotations, imu_places

FORMAT = 2  # 1 had no rotations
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


def _imus(device: Device) -> dict[str, Any]:
    """All that a stored rotation depends on: which unit it is and how it is read. --port may move it elsewhere."""
    found = {}
    for place, name in imu_places(device.sensors).items():
        sensor: Any = device.sensors[name]
        keys = {key: value for key, value in asdict(sensor).items() if key not in ("host", "port")}
        found[place] = json.loads(to_json(keys))
    return found


def save_pose(path: Path, device: Device, zeros_rad: Mapping[str, float], rotations: Rotations | None = None) -> None:
    settings = _imus(device)
    imus = {place: {"made_for": settings[place], "rotation": rows} for place, rows in (rotations or {}).items()}
    write_document(path, "pose", FORMAT, {"motors": _motors(device), "zeros_rad": zeros_rad, "imus": imus})


def load_pose(path: Path, device: Device) -> dict[str, float]:
    body = read_document(path, "pose", FORMAT, _FIX)
    if body.get("motors") != _motors(device):
        raise InputError(
            f"the standing pose in {path} was stored for a device with other joints, motor IDs, directions or "
            f"gearing; {_FIX}"
        )
    try:
        zeros_rad = {name: float(body["zeros_rad"][name]) for name in device.joints}
    except (KeyError, TypeError, ValueError):
        zeros_rad = {"": math.nan}
    if not math.hypot(*zeros_rad.values()) < 1e4:
        raise InputError(f"{path}: zeros_rad is damaged; {_FIX}")
    return zeros_rad


def load_rotations(path: Path | None, device: Device) -> dict[str, list[list[float]]]:
    """Those of the device's IMUs, from `path` or the default one. There are none if there is no such file."""
    path, settings = path or default_pose_path(device), _imus(device)
    if not (settings and path.exists()):
        return {}
    fix = "run `exoloop calibrate` again, with its steps"
    stored, rotations = read_document(path, "pose", FORMAT, fix).get("imus", {}), {}
    try:
        for place in [place for place in settings if place in stored]:
            made_for, matrix = stored[place]["made_for"], np.array(stored[place]["rotation"], float).reshape(3, 3)
            if any(settings[place].get(key) != value for key, value in made_for.items()):
                raise InputError(f"{path} was stored for other settings of {place}; {fix}")
            if not (np.allclose(matrix @ matrix.T, np.eye(3), atol=1e-3) and np.linalg.det(matrix) > 0):
                raise ValueError
            rotations[place] = matrix.tolist()
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"{path}: imus is damaged; {fix}") from None
    return rotations
