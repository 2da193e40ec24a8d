"""Synthetic people as Vicon's C3D files: Plug-in Gait's markers, on a treadmill with a plate for each foot."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from exo_rig.synthetic import body
from exo_rig.synthetic.curves import Real
from exo_rig.synthetic.data_set import SECONDS_RANGE, synthetic_people
from exo_rig.synthetic.motion import circuit, simulate
from exo_rig.synthetic.person import Person, check_range
from exo_rig.synthetic.playing import Motion
from exo_training.mocap.capture import SYNTHETIC_SOFTWARE

WALKS = ("walk_0-75", "walk_1-25", "walk_1-75")
_FORCE_HZ, _MARKER_HZ = 500, 100
_STANDING_S = 2.5
_MARKER_NOISE_M, _FORCE_NOISE_N = 0.0005, 1.0
_SWAY_M, _ROLL_RAD, _YAW_RAD = 0.02, 0.05, 0.06  # of the pelvis in walking; they move the markers, and not the forces
_BELT_M = (2.4, 0.5)  # the length and width of each
_OUTWARD = {"L": -1, "R": 1}
# For a person of body.HEIGHT_M. The pelvis is 0.24 m wide and 0.17 m deep, and has its hips where Harrington puts them.
_HIP_OUT_M, _ASIS_M = 0.0865, 0.0507 + 0.0829j
# Each marker's segment, its place from that segment's joint, and how far it is outside the leg's plane.
_MARKERS = {
    "ASI": ("pelvis", _ASIS_M, 0.12 - _HIP_OUT_M),
    "PSI": ("pelvis", _ASIS_M - 0.17, 0.045 - _HIP_OUT_M),
    "THI": ("thigh", 0.04 - 0.25j, 0.1),
    "KNE": ("shank", 0j, 0.055),
    "KNM": ("shank", 0j, -0.055),
    "TIB": ("shank", 0.04 - 0.2j, 0.08),
    "ANK": ("foot", 0j, 0.04),
    "MED": ("foot", 0j, -0.04),
    "HEE": ("foot", body.INSOLE_M[0] - 0.035j, 0.0),
    "TOE": ("foot", body.BALL_M - 0.035j, 0.0),
}
TO_Z_UP = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])
_TO_PLATE = TO_Z_UP.T  # a plate's own z points down
_SURFACE_M = np.array([0, 0, -0.04])  # from a plate's sensor
_PER_METRE = {"mm": 1000, "m": 1}


def write_captures(folder: Path, subjects: int = 8, seconds: float = 6.0, seed: int = 0) -> tuple[str, ...]:
    """A folder of C3D files for each subject: a standing trial and WALKS, which it returns."""
    check_range("seconds", seconds, SECONDS_RANGE)
    rng = np.random.default_rng(seed)
    with synthetic_people(folder, subjects, seed, rng) as people:
        for own, person in people:
            own.mkdir()
            write_capture(own / "standing.c3d", person, circuit(person, [("stand", _STANDING_S)], _FORCE_HZ), rng)
            for task in WALKS:
                motion = simulate(person, task, seconds, _FORCE_HZ, int(rng.integers(2**32)))
                write_capture(own / f"{task}.c3d", person, motion, rng)
    return WALKS


def write_capture(path: Path, person: Person, motion: Motion, rng: np.random.Generator) -> None:
    """`motion` is on level ground, at 500 Hz."""
    scale, every = person.height_m / body.HEIGHT_M, _FORCE_HZ // _MARKER_HZ
    rows = len(motion.time_s) // every * every  # a C3D file holds whole frames
    # A belt that keeps one speed changes no force.
    belt_m = np.polyval(np.polyfit(motion.time_s, motion.pose["pelvis"].origin_m.real, 1), motion.time_s)

    def spatial(places: body.Planar, leg: int, right_m: float) -> Real:
        own = np.broadcast_to(places, (2, len(belt_m)))[leg, :rows]
        return np.column_stack([own.real, own.imag, np.full(rows, right_m)])

    force_n = motion.loads.force_n_kg * person.mass_kg
    sole_m = motion.pose["foot"].point(body.SOLE_M + motion.loads.cop_m) - belt_m
    # A plate sees where the force's line meets its surface.
    cop_m = sole_m.real - sole_m.imag * force_n.real / np.maximum(force_n.imag, 1.0) + 0j
    turns, walking = 2 * np.pi * motion.phase["right"][:rows], np.minimum(motion.speed_m_s[:rows], 1)
    sway_m, hip_m = _SWAY_M * walking * np.sin(turns), motion.pose["pelvis"].origin_m.imag[:rows]
    points_m, plates = {}, []
    for leg, (side, outward) in enumerate(_OUTWARD.items()):
        for name, (segment, place_m, out_m) in _MARKERS.items():
            path_m = spatial(motion.pose[segment].point(place_m) - belt_m, leg, outward * scale * (_HIP_OUT_M + out_m))
            path_m[:, 2] += sway_m * path_m[:, 1] / hip_m
            if segment == "pelvis":
                middle_m = spatial(motion.pose["pelvis"].origin_m - belt_m, leg, 0.0)
                turn_rad = np.column_stack([-_ROLL_RAD * np.sin(turns + 0.6), _YAW_RAD * np.cos(turns), 0 * turns])
                path_m += np.cross(turn_rad * walking[:, None], path_m - middle_m)
            points_m[side + name] = rng.normal(path_m[::every], _MARKER_NOISE_M)
        corners = np.array([[1, 0, 1], [-1, 0, 1], [-1, 0, -1], [1, 0, -1]]) + np.array([0, 0, outward])
        plates.append(
            PlateLoad(
                rng.normal(spatial(force_n, leg, 0.0), _FORCE_NOISE_N),
                spatial(cop_m, leg, outward * scale * _HIP_OUT_M),
                corners * [_BELT_M[0] / 2, 0, _BELT_M[1] / 2],
            )
        )
    file = build_c3d(points_m, _MARKER_HZ, plates, _FORCE_HZ)
    file.add_parameter("MANUFACTURER", "SOFTWARE", SYNTHETIC_SOFTWARE)
    file.write(str(path))


class PlateLoad(NamedTuple):
    """With x forward, y up and z right."""

    force_n: Real  # [sample, 3], on the foot
    cop_m: Real  # [sample, 3]
    corners_m: Real  # front right, back right, back left, front left


def build_c3d(
    points_m: Mapping[str, Real], rate_hz: float, plates: Sequence[PlateLoad], force_hz: float, unit: str = "mm"
) -> Any:
    """An `ezc3d.c3d`, ready to write, with z up and plates of type 2. The points are [frame, 3], with y up."""
    import ezc3d

    per_m, file = _PER_METRE[unit], ezc3d.c3d()
    point, analog = file["parameters"]["POINT"], file["parameters"]["ANALOG"]
    point["RATE"]["value"], point["LABELS"]["value"], point["UNITS"]["value"] = [rate_hz], list(points_m), [unit]
    file["data"]["points"] = (np.array(list(points_m.values())) @ TO_Z_UP.T * per_m).transpose(2, 0, 1)
    if not plates:
        return file
    channels, count = [], len(plates)
    for force_n, cop_m, corners_m in plates:
        own_n, lever_m = force_n @ _TO_PLATE.T, (cop_m - corners_m.mean(axis=0)) @ _TO_PLATE.T + _SURFACE_M
        channels += [*own_n.T, *np.cross(lever_m * per_m, own_n).T]
    analog["RATE"]["value"] = [force_hz]
    analog["LABELS"]["value"] = [f"{kind}{axis}{n + 1}" for n in range(count) for kind in "FM" for axis in "xyz"]
    file["data"]["analogs"] = np.array(channels)[None]
    for name, value in {
        "USED": count,
        "TYPE": [2] * count,
        "CORNERS": np.array([corners_m @ TO_Z_UP.T * per_m for _, _, corners_m in plates], float).T,
        "ORIGIN": np.tile(_SURFACE_M * per_m, (count, 1)).T,
        "CHANNEL": np.arange(1.0, len(channels) + 1).reshape(count, -1).T,
    }.items():
        file.add_parameter("FORCE_PLATFORM", name, value)
    return file
