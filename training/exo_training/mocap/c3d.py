"""C3D files, read with ezc3d: markers, force plates, the lab's moments, and what they say of the person."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from exo_runtime.contracts.signals import MASS_RANGE_KG
from exo_runtime.errors import InputError, suggest
from exo_training.data.streams import Doubles
from exo_training.data.subjects import HEIGHT_RANGE_M
from exo_training.mocap.capture import MAX_FILE_BYTES, METRES, SYNTHETIC_SOFTWARE, Capture, frame_times, seen_points
from exo_training.mocap.native import isolated
from exo_training.mocap.plates import LOADED_N, Plate
from exo_training.mocap.series import unit

_BLOCK = 512
_INTEL, _DEC, _MIPS = 84, 85, 86
_CHANNELS = {1: 6, 2: 6, 3: 8, 4: 6, 5: 8, 7: 8}  # by type of plate
_CALIBRATED = {4: 6, 5: 6, 7: 8}  # the rows of the calibration matrix
_COMPUTED_POINTS = ("ANGLES", "FORCES", "MOMENTS", "POWERS", "SCALARS")
_LARGEST_OFFSET_N = 40.0
_KG_PER_POUND = 0.45359237


def is_c3d(head: bytes) -> bool:
    return len(head) > 24 and head[1] == 0x50 and 0 < head[0] < 32 and b"\0" in head[:24]


def read_c3d(path: Path) -> Capture:
    _check_layout(path)
    absolute = path.resolve()
    return isolated("ezc3d", path, lambda: _read(path, absolute), _cpu_s(path))


def read_analog(path: Path, label: str) -> tuple[Doubles, Doubles]:
    """One analog channel, such as a sync pulse: its times on the markers' clock, and its values."""
    _check_layout(path)
    absolute = path.resolve()

    def read() -> tuple[Doubles, Doubles]:
        file = _File(path, absolute)
        labels = file.parameters.texts("ANALOG", "LABELS")[: file.analogs.shape[1]]
        if label.casefold() not in (folded := [each.casefold() for each in labels]):
            raise InputError(
                f"{path} has no analog channel {label!r}; {suggest(label, labels) if labels else 'it has none'}"
            )
        return file.analog_s, file.analogs[:, folded.index(label.casefold())]

    return isolated("ezc3d", path, read, _cpu_s(path))


def _cpu_s(path: Path) -> float:
    return 5 + 2 * path.stat().st_size / 2**20


def _check_layout(path: Path) -> None:
    """What ezc3d would take silently, or blame on something else."""
    size = path.stat().st_size
    if size > MAX_FILE_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES >> 20} MB; split it into shorter trials")
    with path.open("rb") as file:
        head = file.read(_BLOCK)
        if not is_c3d(head):
            raise InputError(f"{path} does not start as a C3D file does; export it again")
        file.seek((head[0] - 1) * _BLOCK + 3)
        processor = int.from_bytes(file.read(1))
    if processor == _MIPS:
        raise InputError(
            f"{path} has the big-endian numbers of an SGI/MIPS processor, which ezc3d cannot read; "
            "save it again in Intel (PC) format, for example with Mokka"
        )
    if processor not in (_INTEL, _DEC):
        raise InputError(f"{path} is cut short or damaged: its number format is not one that C3D allows; copy it again")
    points, analogs, first, last, _, scale, start = struct.unpack("<5H4sH", head[2:18])
    floats = scale[3 if processor == _INTEL else 1] >= 0x80  # a negative scale
    needed = (start - 1) * _BLOCK + (last - first + 1) * (4 * points + analogs) * (4 if floats else 2)
    if size < needed and last < 0xFFFF:
        raise InputError(f"{path} is cut short: it has {size:,} bytes, and its header needs {needed:,}; copy it again")


class _Parameters:
    def __init__(self, groups: Any) -> None:
        self._values = {
            (group.upper(), name.upper()): entry.get("value", [])
            for group, entries in groups.items()
            for name, entry in entries.items()
        }

    def texts(self, group: str, name: str) -> list[str]:
        """With the continuations that hold what is beyond 255."""
        parts = (self._values.get((group, f"{name}{part}"), []) for part in ("", *range(2, 10)))
        return [str(text).strip() for part in parts for text in part]

    def numbers(self, group: str, name: str) -> Doubles:
        """Flat, and in the file's order."""
        try:
            return np.asarray(self._values.get((group, name), []), float).ravel(order="F")
        except ValueError:
            return np.zeros(0)

    def of_person(self) -> Iterator[tuple[str, float, str]]:
        """Name, value and unit."""
        for group, name in self._values:
            if group in ("PROCESSING", "SUBJECT", "SUBJECTS") and len(found := self.numbers(group, name)) == 1:
                yield name.lower(), float(found[0]), ""
        labels, values = self.texts("SUBJECT", "LABELS"), self.numbers("SUBJECT", "VALUES").tolist()
        units = self.texts("SUBJECT", "UNITS") or [""] * len(labels)
        yield from zip(map(str.lower, labels), values, units, strict=False)


class _File:
    def __init__(self, path: Path, absolute: Path) -> None:
        import ezc3d

        file = ezc3d.c3d(str(absolute))
        self.parameters, header = _Parameters(file["parameters"]), file["header"]["points"]
        self.coordinates: Doubles = np.asarray(file["data"]["points"])[:3].T
        self.analogs: Doubles = np.asarray(file["data"]["analogs"])[0].T
        frames, samples, rate_hz = len(self.coordinates), len(self.analogs), float(header["frame_rate"])
        self.time_s = frame_times(path, header["first_frame"] / (rate_hz or 1), frames, rate_hz)
        self.analog_s: Doubles = self.time_s[0] + np.arange(samples) * frames / max(samples, 1) / rate_hz


def _read(path: Path, absolute: Path) -> Capture:
    file = _File(path, absolute)
    parameters, count = file.parameters, file.coordinates.shape[1]
    points = seen_points((parameters.texts("POINT", "LABELS") + [""] * count)[:count], file.coordinates)
    computed = {name for kind in _COMPUTED_POINTS for name in parameters.texts("POINT", kind)}
    moments = {name: points[name] for name in points if re.search("(hip|knee|ankle).?moment", name.lower())}
    markers = {name: points[name] for name in points if name not in computed and name not in moments}
    length_unit = "".join(parameters.texts("POINT", "UNITS")[:1]).lower()
    plates, problems = [], []
    for index in range(int(parameters.numbers("FORCE_PLATFORM", "USED")[:1].sum())):
        try:
            plates.append(_plate(parameters, index, file.analogs, file.analog_s, length_unit))
        except InputError as error:
            problems.append(f"plate {index + 1} {error}")
    person = " ".join(parameters.texts("SUBJECTS", "NAMES") or parameters.texts("SUBJECT", "NAME"))
    facts, synthetic = dict(_facts(parameters)), SYNTHETIC_SOFTWARE in parameters.texts("MANUFACTURER", "SOFTWARE")
    return Capture(
        path, file.time_s, markers, length_unit, tuple(plates), moments, facts, person, tuple(problems), synthetic
    )


def _facts(parameters: _Parameters) -> Iterator[tuple[str, float]]:
    for name, value, stated in parameters.of_person():
        if name in ("bodymass", "mass", "weight"):
            mass_kg = value * (_KG_PER_POUND if stated.lower().startswith("lb") else 1)
            if MASS_RANGE_KG[0] <= mass_kg <= MASS_RANGE_KG[1]:
                yield "mass_kg", round(mass_kg, 2)
        elif name == "height":
            heights_m = (round(value * factor, 3) for factor in METRES.values())
            yield from (("height_m", each) for each in heights_m if HEIGHT_RANGE_M[0] <= each <= HEIGHT_RANGE_M[1])
        elif (found := re.fullmatch("[lr](knee|ankle)width", name)) and 30 <= value <= 200:
            yield f"{found[1]}_width_m", value / 1000


def _plate(parameters: _Parameters, index: int, analogs: Doubles, time_s: Doubles, length_unit: str) -> Plate:
    """ezc3d can do this too, but gives up the whole file for one odd plate, and ignores the channels' units."""
    types = parameters.numbers("FORCE_PLATFORM", "TYPE")

    def own(name: str, least: int) -> Doubles:
        values = parameters.numbers("FORCE_PLATFORM", name)
        size = least if name in ("TYPE", "CORNERS", "ORIGIN") else len(values) // max(len(types), 1)
        if size < least or len(values) < (index + 1) * size:
            raise InputError(f"lacks its FORCE_PLATFORM:{name}")
        return values[index * size : (index + 1) * size]

    kind = int(own("TYPE", 1)[0])
    if kind not in _CHANNELS:
        raise InputError(f"is of type {kind}, and only types {', '.join(map(str, _CHANNELS))} can be read")
    if not analogs.size:
        raise InputError("has no samples that ezc3d can read: the file lacks its analog channels or their ANALOG:RATE")
    channels = own("CHANNEL", _CHANNELS[kind])[: _CHANNELS[kind]].astype(int) - 1
    if channels.min() < 0 or channels.max() >= analogs.shape[1]:
        raise InputError("names analog channels that the file does not have")
    corners, origin, raw = own("CORNERS", 12).reshape(4, 3), own("ORIGIN", 3), analogs[:, channels]
    x_axis, y_axis = corners[0] - corners[1], corners[0] - corners[3]
    if not np.linalg.norm(np.cross(x_axis, y_axis)) > 0:
        raise InputError("has no corners, so its place is not known")
    if kind in _CALIBRATED:
        rows = _CALIBRATED[kind]
        raw = raw @ own("CAL_MATRIX", rows * len(channels))[: rows * len(channels)].reshape(-1, rows)
    elif kind == 2:
        stated = "".join(parameters.texts("ANALOG", "UNITS")[channels[3] : channels[3] + 1]).lower()
        if (found := re.fullmatch(r"nt?\W*(mm|cm|m)", stated)) and length_unit in METRES:
            raw = raw * np.repeat([1, METRES[found[1]] / METRES[length_unit]], 3)
    force, moment = np.hsplit(_without_offset(_at_surface(kind, raw, origin)), 2)
    normal = np.where(np.abs(force[:, 2]) > LOADED_N / 4, force[:, 2], np.inf)
    point = np.column_stack([-moment[:, 1] / normal, moment[:, 0] / normal, np.zeros(len(force))])
    z_axis = unit(np.cross(x_axis, y_axis))
    axes = np.array([unit(x_axis), np.cross(z_axis, unit(x_axis)), z_axis])
    torque = moment - np.cross(point, force)
    return Plate(f"plate {index + 1}", time_s, force @ axes, point @ axes + corners.mean(0), torque @ axes, corners)


def _at_surface(kind: int, raw: Doubles, origin: Doubles) -> Doubles:
    """[time, 6]: force, and moment about the middle of the surface, in the plate's axes."""
    if kind == 1:  # force, centre of pressure, free torque
        force, moment = raw[:, :3], np.cross(raw[:, 3:] * [1, 1, 0], raw[:, :3]) + raw[:, 3:] * [0, 0, 1]
    elif kind in (3, 7):  # Kistler's four posts
        x12, x34, y14, y23, z1, z2, z3, z4 = raw.T
        a, b, depth = np.abs(origin)
        force = np.column_stack([x12 + x34, y14 + y23, z1 + z2 + z3 + z4])
        moment = np.column_stack([b * (z1 + z2 - z3 - z4), a * (z2 + z3 - z1 - z4), b * (x34 - x12) + a * (y14 - y23)])
        moment = moment + np.cross(force, [0, 0, -depth])
    else:  # the plate's z points down, so the surface is at a negative z; many files have the vector reversed
        force, moment = raw[:, :3], raw[:, 3:] + np.cross(raw[:, :3], -origin if origin[2] > 0 else origin)
    return np.hstack([force, moment])


def _without_offset(loads: Doubles) -> Doubles:
    """Less what the plate reads with nothing on it, if it is ever empty."""
    small = loads[np.abs(loads[:, 2]) < _LARGEST_OFFSET_N]
    return loads - np.median(small, axis=0) if len(small) > 0.15 * len(loads) else loads
