"""OpenSim's tables, `.mot` and `.sto`: ground forces, and joint angles."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from exo_runtime.errors import InputError
from exo_training.data import Table, read_table
from exo_training.data.streams import TIME, Doubles
from exo_training.data.timing import SLOWEST_HZ
from exo_training.mocap.plates import LOADED_N, Plate
from exo_training.mocap.series import LONGEST_BRIDGE_S, LONGEST_TRIAL_S, known, length

LEG_COORDINATES = {"hip": "hip_flexion", "knee": "knee_angle", "ankle": "ankle_angle"}
_FARTHEST_M = 30.0  # no laboratory is larger, so a centre of pressure beyond this is in mm
_LARGEST_RAD = 3.2


@dataclass(frozen=True)
class Angles:
    path: Path
    time_s: Doubles  # even
    columns: Mapping[str, Doubles]  # by the coordinate's name, in lower case
    in_degrees: bool
    note: str


def coordinate_name(column: str) -> str:
    """A states file has `/jointset/knee_r/knee_angle_r/value`."""
    return column.strip().lower().removesuffix("/value").rsplit("/", 1)[-1]


def has_angles(names: Iterable[str]) -> bool:
    return bool({"knee_angle_r", "knee_angle_l"} & set(map(coordinate_name, names)))


def force_columns(names: Iterable[str]) -> dict[str, dict[str, str]]:
    """For each force, the stems of its columns: `force`, `point` and perhaps `torque`. Each takes x, y and z."""
    lower = [name.strip().lower() for name in names]
    found: dict[str, dict[str, str]] = {}
    for stem in (name[:-1] for name in lower if name[-1:] == "x" and {f"{name[:-1]}y", f"{name[:-1]}z"} <= set(lower)):
        if re.search(r"torque|moment|(?<![a-z])[mt]_?$", stem):
            part = "torque"
        elif re.search(r"cop|point|(?<![a-z])p_?$", stem):
            part = "point"
        elif re.search(r"force|grf|(?<![a-z])[vf]_?$", stem):
            part = "force"
        else:
            continue
        owner = re.sub(r"ground|force|grf|torque|moment|cop|point|(?<![a-z])[vfpmt]_?$|[\W_]", "", stem)
        found.setdefault(owner, {}).setdefault(part, stem)
    return {owner: parts for owner, parts in found.items() if "force" in parts}


def read_forces(path: Path) -> tuple[tuple[Plate, ...], list[str]]:
    """In metres and the file's own axes, with what was decided."""
    table = read_table(path)
    plates, notes = [], []
    for parts in force_columns(table.names).values():
        name = re.sub(r"[\W_]*(?<![a-z])[vf]?_?$", "", parts["force"]) or "force"
        if "point" not in parts:
            raise InputError(f"{path}: {name} has no centre of pressure; export its columns px, py and pz too")
        found = {part: np.column_stack([table.numbers(stem + axis) for axis in "xyz"]) for part, stem in parts.items()}
        force, point = found["force"], found["point"]
        torque = np.nan_to_num(found.get("torque", np.zeros_like(force)))
        # Programs write NaN for the centre of pressure of an empty plate. A lost load shows later, as a broken contact.
        usable = (known(force) & known(point))[:, None]
        force, point, torque = (np.where(usable, each, 0) for each in (force, point, torque))
        loaded = length(force) > LOADED_N
        if loaded.any() and np.median(length(point[loaded])) > _FARTHEST_M:
            point = point / 1000
            notes.append(f"the centre of pressure of {name} is in mm")
        if loaded.any() and np.quantile(length(torque[loaded]) / length(force[loaded]), 0.75) > 1:
            torque = torque / 1000
            notes.append(f"the torque of {name} is in Nmm")
        time_s, values = _evenly(table, np.hstack([force, point, torque]))
        plates.append(Plate(name, time_s, *np.hsplit(values, 3)))
    return tuple(plates), notes


def read_angles(path: Path) -> Angles:
    table = read_table(path)
    names = [name for name in table.names if name.lower() != TIME and not re.search(r"/(?!value$)[^/]*$", name)]
    time_s, values = _evenly(table, np.column_stack([table.numbers(name) for name in names]))
    columns = dict(zip(map(coordinate_name, names), values.T, strict=True))
    legs = np.abs([columns[name] for name in columns if name[:-2] in LEG_COORDINATES.values()])
    if not np.isfinite(legs).any():
        raise InputError(f"{path}: the legs' angles are all missing; run inverse kinematics again")
    in_degrees = bool(np.nanquantile(legs, 0.99) > _LARGEST_RAD)
    stated = {"yes": True, "no": False}.get(table.header.get("indegrees", ""))
    if stated and np.nanmax(np.abs(columns.get("pelvis_tilt", 0.0))) > 1:  # someone who stands still and straight
        in_degrees = True
    why = (
        "as its header says"
        if stated == in_degrees
        else "by their size" + ", against its header" * (stated is not None)
    )
    return Angles(path, time_s, columns, in_degrees, f"angles are in {'degrees' if in_degrees else 'radians'}, {why}")


def _evenly(table: Table, values: Doubles) -> tuple[Doubles, Doubles]:
    """Simulations step unevenly and repeat rows. Where rows are missing for long, the values are NaN."""
    time_s = table.numbers(TIME)
    if (wrong := ~(np.diff(time_s) >= 0)).any():
        raise InputError(f"{table.place(int(wrong.argmax()) + 1, TIME)} is empty or goes back; sort the rows")
    time_s, rows = np.unique(time_s, return_index=True)
    if len(time_s) < 10:
        raise InputError(f"{table.path} has only {len(time_s)} rows, which is too few for a trial")
    steps_s, duration_s = np.diff(time_s), time_s[-1] - time_s[0]
    period_s = max(float(steps_s[steps_s < 1.6 * np.median(steps_s)].mean()), 2e-4)
    if period_s > 1 / SLOWEST_HZ + 1e-6 or duration_s > LONGEST_TRIAL_S:
        raise InputError(
            f"{table.path} has {1 / period_s:.3g} rows a second for {duration_s:g} s; it needs {SLOWEST_HZ:g} or more, "
            f"for at most {LONGEST_TRIAL_S:g} s. Check that `time` is in seconds"
        )
    even_s = np.linspace(time_s[0], time_s[-1], round(duration_s / period_s) + 1)
    if len(even_s) == len(time_s) and np.abs(even_s - time_s).max() < period_s / 4:
        return even_s, values[rows]
    even = np.column_stack([np.interp(even_s, time_s, column) for column in values[rows].T])
    even[steps_s[np.clip(np.searchsorted(time_s, even_s) - 1, 0, None)] > LONGEST_BRIDGE_S] = np.nan
    return even_s, even
