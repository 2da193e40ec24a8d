"""One person's files, put together as takes: each a motion with its ground forces."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from exo_runtime.command import progress
from exo_runtime.errors import InputError
from exo_training.data.streams import Doubles
from exo_training.mocap.capture import Capture
from exo_training.mocap.contacts import find_contacts, residual_m
from exo_training.mocap.folder import FolderScan, PersonFolder
from exo_training.mocap.markers import Markers
from exo_training.mocap.motion import Kinematics, upright
from exo_training.mocap.motion_files import read_angles, read_forces
from exo_training.mocap.names import name_key, nearness
from exo_training.mocap.opensim_model import pose_model
from exo_training.mocap.plates import Plate, mean_direction
from exo_training.mocap.settings import SETTINGS_FILE, MocapSettings
from exo_training.mocap.skeleton import marker_motion
from exo_training.mocap.support import Support

SHORTEST_S = 0.4
_FITS_M = 0.12
_CLEAR_LEAD = 1.3


@dataclass
class MocapTake:
    path: Path
    motion: Kinematics
    rotation: Doubles  # from the file's axes to y up
    notes: list[str]
    plates: Sequence[Plate] = ()
    capture: Capture | None = None
    model_kg: float | None = None
    forces: Path | None = None
    facts: dict[str, float] = field(default_factory=dict)


def find_takes(survey: FolderScan, person: PersonFolder, settings: MocapSettings) -> list[MocapTake]:
    """What cannot be used is entered in the survey, with its cause. Joint angles go before markers of the same take."""
    takes: list[MocapTake] = []
    forces = _Forces(survey, person.paths("forces"), person.paths("angles", "markers"))
    angles = person.paths("angles")
    for path in [*angles, *sorted(person.paths("markers"), key=lambda each: each.suffix.lower() != ".c3d")]:
        try:
            if twin := next((take.path for take in takes if _same_take(take.path, path)), None):
                survey.passed_over[path] = f"{twin.name} is the same trial"
                continue
            progress(f"reading {path}")
            take = _posed(path, person, settings) if path in angles else _marked(survey, path, person, settings)
            if not take.plates:
                forces.add_to(take)
            if twin := next((each.path for each in takes if _overlap(each, take)), None):
                survey.passed_over[path] = f"{twin.name} is the same trial, with the same forces"
            else:
                takes.append(take)
        except InputError as error:
            survey.refused[path] = str(error)
    for path in set(person.paths("forces")) - {take.forces for take in takes} - set(survey.refused):
        survey.passed_over[path] = "these forces belong to no trial that was converted"
    return takes


def _same_take(first: Path, second: Path) -> bool:
    """One trial in two formats, side by side or in folders by kind."""
    return first.suffix != second.suffix and name_key(first) == name_key(second) and first.parent == second.parent


def _overlap(first: MocapTake, second: MocapTake) -> bool:
    a_s, b_s = first.motion.time_s, second.motion.time_s
    alike = first.forces == second.forces is not None
    if not alike and name_key(first.path) == name_key(second.path):
        alike = first.path.suffix != second.path.suffix
    return alike and min(a_s[-1], b_s[-1]) - max(a_s[0], b_s[0]) > 0.5 * (b_s[-1] - b_s[0])


def _require_length(path: Path, time_s: Doubles) -> None:
    if time_s[-1] - time_s[0] < SHORTEST_S:
        raise InputError(f"{path} lasts {time_s[-1] - time_s[0]:.2f} s, and a trial needs {SHORTEST_S:g} s")


def _posed(path: Path, person: PersonFolder, settings: MocapSettings) -> MocapTake:
    angles = read_angles(path)
    _require_length(path, angles.time_s)
    posed = pose_model(_model_for(path, person, settings), angles, settings.motion_filter_hz)
    return MocapTake(path, posed.motion, posed.rotation, posed.notes, model_kg=posed.mass_kg)


def _model_for(path: Path, person: PersonFolder, settings: MocapSettings) -> Path:
    models = [model for model in person.paths("model") if settings.model in ("", model.name)]
    if not models:
        raise InputError(
            f"{path} holds joint angles, and {person.folder} has no readable {settings.model or 'OpenSim model'}; "
            "add the OpenSim model that was scaled to this person. If OpenSim has already computed the joint "
            "moments, read them instead with `exoloop data convert`"
        )
    ranks = {model: (nearness(model, path), "scale" in model.name.lower().replace("unscale", "")) for model in models}
    best = [model for model in models if ranks[model] == max(ranks.values())]
    if len({model.read_bytes() for model in best}) > 1:
        raise InputError(
            f"{path} could belong to {' or '.join(model.name for model in best)}; "
            f'name the scaled one in {SETTINGS_FILE}, as model = "{best[0].name}"'
        )
    return best[0]


def standing_for(survey: FolderScan, path: Path, person: PersonFolder) -> Markers | None:
    """The nearest one, of the same body, with the most markers."""
    own_m = next(file.sizes_m for file in person.files if file.path == path)
    ranks = {
        file.path: (
            not np.nansum(np.abs(file.sizes_m - own_m)) > 0.06,
            nearness(file.path, path),
            len(survey.markers(file.path).points),
            -np.nansum(np.abs(file.sizes_m - own_m)),
        )
        for file in person.files
        if file.kind == "standing"
    }
    return survey.markers(max(ranks, key=ranks.__getitem__)) if ranks else None


def _marked(survey: FolderScan, path: Path, person: PersonFolder, settings: MocapSettings) -> MocapTake:
    markers, standing = survey.markers(path), standing_for(survey, path, person)
    capture = markers.capture
    _require_length(path, capture.time_s)
    motion, notes = marker_motion(markers, standing, settings.motion_filter_hz)
    plates = [_as_reaction(plate, notes) for plate in capture.plates]
    if plates and _FITS_M < residual_m(motion, plates) < np.inf:
        raise InputError(f"{path}: no plate's force acts under a foot; check the plates' corners, origins and channels")
    same = standing and standing.capture.person == capture.person
    facts = {**(standing.capture.facts if standing and same else {}), **capture.facts}
    return MocapTake(path, motion, markers.rotation, [*notes, *capture.plate_problems], plates, capture, facts=facts)


def _as_reaction(plate: Plate, notes: list[str]) -> Plate:
    if mean_direction((plate,))[1] >= 0:
        return plate
    notes.append(f"{plate.name} gives the force on the plate, not on the foot, so it was reversed")
    return Plate(plate.name, plate.time_s, -plate.force_n, plate.point_m, -plate.torque_nm, plate.corners_m)


class _Forces:
    """Files of ground forces. Names suggest one, and it is taken only if its loads act under the feet."""

    def __init__(self, survey: FolderScan, paths: Sequence[Path], motions: Sequence[Path]) -> None:
        self._survey, self._paths, self._motions = survey, paths, motions
        self._read = cache(read_forces)

    def add_to(self, take: MocapTake) -> None:
        taken = {name_key(motion) for motion in self._motions} - {name_key(take.path)}
        named = [path for path in self._paths if name_key(path) == name_key(take.path)]
        nearest = [p for p in named if nearness(p, take.path) == max(nearness(each, take.path) for each in named)]
        fits = self._fits(take, nearest) or self._fits(take, [p for p in self._paths if name_key(p) not in taken])
        fits = fits or self._fits(take, self._paths)
        if not fits:
            if take.capture and take.capture.moments:
                return
            raise InputError(f"{take.path} has no ground forces: {self._why_none(take, nearest or self._paths)}")
        if len(fits) > 1:
            imbalances = {path: _imbalance(take, plates) for path, (plates, _) in fits.items()}
            best, second = sorted(imbalances, key=imbalances.__getitem__)[:2]
            if imbalances[second] < _CLEAR_LEAD * imbalances[best] and best.read_bytes() != second.read_bytes():
                raise InputError(
                    f"{take.path} fits both {best.name} and {second.name}; rename the correct force file to "
                    f"{take.path.stem}_grf.mot, or remove the other"
                )
            fits = {best: fits[best]}
        ((take.forces, (take.plates, notes)),) = fits.items()
        take.notes += [f"ground forces from {take.forces.name}", *notes]

    def _fits(self, take: MocapTake, paths: Sequence[Path]) -> dict[Path, tuple[list[Plate], list[str]]]:
        fits = {}
        for path in paths:
            try:
                plates, notes = self._read(path)
            except InputError as error:
                self._survey.refused[path] = str(error)
                continue
            turned, how = _in_axes_of(take, plates)
            if residual_m(take.motion, turned) < _FITS_M:
                fits[path] = turned, notes + how
        return fits

    def _why_none(self, take: MocapTake, paths: Sequence[Path]) -> str:
        if take.capture and take.capture.plate_problems:
            return "; ".join(take.capture.plate_problems)
        if not paths:
            return "it has no force plates, and no readable file beside it has forces with their centres of pressure"
        if paths[0] in self._survey.refused:
            return self._survey.refused[paths[0]]
        force_s, time_s = self._read(paths[0])[0][0].time_s, take.motion.time_s
        if force_s[0] > time_s[-1] or force_s[-1] < time_s[0]:
            return (
                f"it runs from {time_s[0]:g} to {time_s[-1]:g} s, and {paths[0].name} from {force_s[0]:g} to "
                f"{force_s[-1]:g} s; put both on one clock"
            )
        return (
            f"no load in {paths[0].name} acts under a foot; check that it is of this trial, in newtons and on its clock"
        )


def _in_axes_of(take: MocapTake, plates: Sequence[Plate]) -> tuple[list[Plate], list[str]]:
    """Forces are often exported with another up axis than the markers. The feet then show which way is forward."""
    turned = [plate.turned(take.rotation) for plate in plates]
    direction = mean_direction(tuple(turned))
    notes: list[str] = []
    if direction.any() and np.abs(direction).argmax() != 1:
        level, up = upright(mean_direction(tuple(plates)))
        turns = [Rotation.from_euler("y", 90 * quarter, degrees=True).as_matrix() @ level for quarter in range(4)]
        choices = [[plate.turned(turn) for plate in plates] for turn in turns]
        turned = min(choices, key=lambda each: residual_m(take.motion, each))
        notes.append(f"the forces' up axis is {up}, so they were rotated to lie under the feet")
    return [_as_reaction(plate, notes) for plate in turned], notes


def _imbalance(take: MocapTake, plates: Sequence[Plate]) -> float:
    support = Support(take.motion, find_contacts(take.motion, plates, 10.0))
    return residual_m(take.motion, plates) + support.imbalance()
