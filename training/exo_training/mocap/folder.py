"""What a folder holds, judged by each file's content, and whose it is."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np

from exo_runtime.contracts.text import decode_text
from exo_runtime.errors import InputError
from exo_training.data import read_table
from exo_training.data.data_set import SOURCE
from exo_training.data.streams import Doubles
from exo_training.data.subjects import find_index
from exo_training.data.trial import visible
from exo_training.mocap.c3d import is_c3d, read_c3d
from exo_training.mocap.capture import Capture
from exo_training.mocap.markers import Markers, find_markers
from exo_training.mocap.motion_files import force_columns, has_angles
from exo_training.mocap.opensim_model import is_model
from exo_training.mocap.recordings import is_recording
from exo_training.mocap.series import middle
from exo_training.mocap.settings import SETTINGS_FILE, MocapSettings, read_settings
from exo_training.mocap.trc import is_trc, read_trc

Kind = Literal["model", "angles", "forces", "markers", "standing", "sensors", "log"]
MAX_FILES = 50_000
_HEAD_BYTES = 2**16
_EXPECTED = {".c3d": "a C3D file", ".trc": "a TRC file", ".osim": "an OpenSim model", ".mot": "an OpenSim table"}
_NOT_ANGLES = re.compile(r"(?im)^(name=)?\W*(speeds|accelerations|controls|.*(generalized forces|moment ?arm))")
_SAME_BODY_M = 0.006


@dataclass(frozen=True)
class Found:
    path: Path
    kind: Kind
    person: str = ""  # as a C3D file names them
    sizes_m: Doubles = field(default_factory=lambda: np.zeros(0))
    synthetic: bool = False


@dataclass(frozen=True)
class PersonFolder:
    name: str
    folder: Path
    files: tuple[Found, ...]

    def paths(self, *kinds: Kind) -> list[Path]:
        return [file.path for file in self.files if file.kind in kinds]


class FolderScan:
    def __init__(self, folder: Path, settings: Path | None, changes: dict[str, object]) -> None:
        """`settings` replaces every `mocap.toml`, and `changes` replace its values."""
        self.folder = folder
        self.refused: dict[Path, str] = {}
        self.passed_over: dict[Path, str] = {}
        self._given, self._changes = settings, changes
        self._capture = lru_cache(maxsize=64)(_read_capture)
        self._read_settings = lru_cache(read_settings)
        self.files = [found for path in _files(folder) if (found := self._examine(path))]

    def settings(self, folder: Path) -> MocapSettings:
        """From the nearest `mocap.toml`, in this folder or above it within the survey."""
        places = (each / SETTINGS_FILE for each in (folder, *folder.parents) if each.is_relative_to(self.folder))
        path = self._given or next((place for place in places if place.is_file()), None)
        return replace(self._read_settings(path) if path else MocapSettings(), **self._changes)  # type: ignore[arg-type]

    def markers(self, path: Path) -> Markers:
        return find_markers(self._capture(path), self.settings(path.parent).markers)

    def _examine(self, path: Path) -> Found | None:
        self.settings(path.parent)  # a wrong setting stops the command, and is no fault of this file
        try:
            kind = _kind(path)
            if kind == "markers":
                markers = self.markers(path)
                kind = "standing" if markers.is_standing() else kind
                return Found(path, kind, markers.capture.person, markers.sizes_m(), markers.capture.synthetic)
        except InputError as error:
            self.refused[path] = str(error)
            return None
        if kind:
            return Found(path, kind)
        if path.name not in (SETTINGS_FILE, SOURCE) and path != find_index(path.parent):
            self.passed_over[path] = "it holds no markers, model, joint angles, ground forces or sensors"
        return None

    def people(self) -> list[PersonFolder]:
        return _people(self.folder, self.folder.resolve().name, self.files)


def _files(folder: Path) -> list[Path]:
    files, waiting, seen = [], [folder], set()
    while waiting:
        if (here := waiting.pop()).resolve() not in seen:  # links can lead in a circle
            seen.add(here.resolve())
            entries = visible(here)
            files += [path for path in entries if path.is_file()]
            waiting += [path for path in entries if path.is_dir()]
        if len(files) + len(seen) > MAX_FILES:
            raise InputError(
                f"{folder} is over the limit of {MAX_FILES:,} files; give a folder of motion capture alone"
            )
    return sorted(files)


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _read_capture(path: Path) -> Capture:
    return read_c3d(path) if is_c3d(_head(path)) else read_trc(path)


def _kind(path: Path) -> Kind | None:
    head = _head(path)
    if is_c3d(head):
        return "markers"
    if head.startswith(b"\x89MCAP"):
        return "log"
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, and not the file itself; run `git lfs pull`")
    text = decode_text(head)
    if is_model(text):
        return "model"
    if is_trc(text):
        return "markers"
    ending = path.suffix.lower()
    is_table = "endheader" in text.lower() or re.search(r"(?im)^(.*[,;\t])?\W*time", text[:4000])
    if (is_table and "\0" not in text and not text.lstrip().startswith("<")) or path.name.lower().endswith(".csv.gz"):
        try:
            names = read_table(path).names
        except InputError:
            if "endheader" in text.lower() or re.search("(?i)force|gyr|knee_angle", text[:4000]):
                raise
            return None
        if any("point" in parts for parts in force_columns(names).values()):
            return "forces"
        if has_angles(names) and "pelvis_tilt" in " ".join(names).lower():
            return None if _NOT_ANGLES.search(text.lower().partition("endheader")[0]) else "angles"
        if "endheader" in text.lower() and any("grf" in n.lower() or "ground" in n.lower() for n in names):
            return "forces"  # its reader says what it lacks
        return "sensors" if is_recording(names) and "endheader" not in text.lower() else None
    if ending in _EXPECTED:
        problem = f"does not begin as {_EXPECTED[ending]} does" if head else "is empty"
        raise InputError(f"{path} {problem}; export or copy it again")
    return None


def _moves(files: Sequence[Found]) -> bool:
    return any(file.kind in ("markers", "angles") for file in files)


def _is_whole(files: Sequence[Found]) -> bool:
    """Whether they are all that one person needs."""
    kinds = {file.kind for file in files}
    return {"model", "angles"} <= kinds or {"standing", "markers"} <= kinds


def _one_body(files: Sequence[Found]) -> bool:
    marked = [file for file in files if file.kind in ("markers", "standing")]
    names = {file.person for file in marked}
    if not marked or all(names):
        return len(names) <= 1
    sizes_m = np.array([file.sizes_m for file in marked])
    return all(middle(np.abs(each - sizes_m[0])) < _SAME_BODY_M / 2 for each in sizes_m)


def _people(folder: Path, name: str, files: Sequence[Found]) -> list[PersonFolder]:
    """Sub-folders are people, unless they hold parts of one: its model, its standing trial, or the same body."""
    inside: dict[Path, list[Found]] = {}
    for file in files:
        if file.path.parent != folder:
            inside.setdefault(folder / file.path.relative_to(folder).parts[0], []).append(file)
    loose = [file for file in files if file.path.parent == folder]
    moving = {sub: own for sub, own in inside.items() if _moves(own)}
    shared = [*loose, *(file for sub, own in inside.items() if sub not in moving for file in own)]
    calibrations = [file for file in shared if file.kind in ("model", "standing")]
    whole = [sub for sub, own in moving.items() if _is_whole(own)]
    one = len(whole) < 2 and (bool(calibrations) or (not whole and _one_body(files)))
    if len(moving) == 1 and not shared:  # a session's folder, or the only person's
        ((sub, own),) = moving.items()
        return _people(sub, sub.name, own) if whole or len(_people(sub, name, own)) > 1 else _alone(folder, name, files)
    if one or not moving:
        return _alone(folder, name, files)
    people = list(_alone(folder, name, shared))
    for sub, own in moving.items():
        found = _people(sub, sub.name, own)
        people += [replace(found[0], name=sub.name, folder=sub)] if len(found) == 1 else found
    return list(_named_apart(people))


def _alone(folder: Path, name: str, files: Sequence[Found]) -> list[PersonFolder]:
    return [PersonFolder(name, folder, tuple(files))] if _moves(files) else []


def _named_apart(people: Sequence[PersonFolder]) -> Iterator[PersonFolder]:
    names = [person.name.casefold() for person in people]
    for person in people:
        repeated = names.count(person.name.casefold()) > 1
        yield replace(person, name=f"{person.folder.resolve().parent.name}_{person.name}") if repeated else person
