"""Which marker is which, and the capture in metres with y up."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from exo_runtime.contracts.signals import SIDES
from exo_runtime.errors import InputError, suggest
from exo_training.data.streams import Doubles
from exo_training.mocap.capture import METRES, Capture
from exo_training.mocap.motion import upright
from exo_training.mocap.series import dot, known, length, middle, unit
from exo_training.mocap.settings import SEGMENTS, SETTINGS_FILE, MarkerNames

# Names without side, case or punctuation: Plug-in Gait and Helen Hayes, the ISB's abbreviations, those of OpenSim's
# examples and OpenCap, and plain words. The first that a file has is taken.
_LANDMARKS = {
    "asis": "asi asis ias",
    "psis": "psi psis ips",
    "sacrum": "sacr sacrum sacral vsac vsacral",
    "hip_centre": "",
    "knee": "kne fle lfc knee kneelat kneelateral latknee lateralknee latfemoralepicondyle lateralepicondyle lek",
    "medial_knee": "knm mkne kneemed kneemedial fme mfc mknee medknee medialknee medfemoralepicondyle mek",
    "ankle": "ank fal lmal ankle anklelat anklelateral latankle lateralankle lateralmalleolus latmalleolus mall",
    "medial_ankle": "med mma mank tam mmal mankle anklemed anklemedial medankle medialankle medialmalleolus",
    "heel": "hee heel fcc cal calc calcaneus heelbottom",
    "toe": "toe fm2 metatarsal2 mt2 toetip met",
    "first_metatarsal": "fm1 mt1 metatarsal1 toemed",
    "fifth_metatarsal": "fm5 mt5 metatarsal5 5meta toelat",
}
_FOLLOWERS = {
    "pelvis": r"(sacrum|pelvis)cluster\d|pv\d",
    "thigh": r"thi|[dp]thi|tha[pd]|th\d|ftc|.*thigh(?!.*(angle|imu)).*",
    "shank": r"tib|dtib|tia[pd]|sha|shn|tub|hfb|fax|ttc|(sk|tb|sh)\d|.*shank.*|fibularhead|tibialtuberosity",
    "foot": r"ft\d|footcluster\d|midfoot.*|[pd]5m|p1m|[pd]mt[15]",
}
_SIDE_MARKS = (r"(left|right)(.+)", r"(l|r)(.+)", r"(.+)(left|right)", r"(.+)(l|r)")
_ON = {
    "pelvis": ("asis", "psis", "sacrum", "hip_centre"),
    "thigh": ("knee", "medial_knee"),
    "shank": ("knee", "ankle", "medial_ankle"),
    "foot": ("ankle", "heel", "toe", "first_metatarsal", "fifth_metatarsal"),
}
_SHANK_M = (0.15, 0.65)
_STILL_M = 0.07


@dataclass(frozen=True)
class Markers:
    """A capture's markers of the pelvis and legs, in metres with y up. Landmarks are named like `left_knee`."""

    capture: Capture
    points: Mapping[str, Doubles]
    on: Mapping[str, tuple[str, ...]]  # the markers that follow `pelvis`, `left_thigh` and so on
    rotation: Doubles  # from the file's axes
    metres: float  # in the file's unit
    note: str

    def sizes_m(self) -> Doubles:
        """A few distances that tell one person from another."""
        pairs = [("left_asis", "right_asis")]
        pairs += [(f"{side}_{a}", f"{side}_{b}") for side in SIDES for a, b in (("knee", "ankle"), ("ankle", "heel"))]
        nowhere = np.full((1, 3), np.nan)
        return np.array([middle(length(self.points.get(a, nowhere) - self.points.get(b, nowhere))) for a, b in pairs])

    def is_standing(self) -> bool:
        """Whether nothing moves, and the legs are upright."""
        ranges = [np.ptp(np.quantile(path[known(path)], [0.05, 0.95], axis=0), axis=0) for path in self.points.values()]
        still = np.quantile(length(np.array(ranges)), 0.8) < _STILL_M
        pairs = [(f"{side}_asis", f"{side}_knee") for side in SIDES]
        thighs = [unit(self.points[a] - self.points[b])[:, 1] for a, b in pairs if {a, b} <= set(self.points)]
        return bool(still) and all(middle(upward) > 0.85 for upward in thighs)


def plain(name: str) -> str:
    """Without the person's name that Vicon puts first, and without case or punctuation."""
    return re.sub(r"[\W_]", "", name.rsplit(":", 1)[-1].lower())


def _sided(names: list[str]) -> dict[tuple[str, str], str]:
    """Every way to read each name as a side and a stem."""
    found: dict[tuple[str, str], str] = {}
    for name in names:
        found.setdefault(("", plain(name)), name)
    for mark in _SIDE_MARKS:
        for name in names:
            if parts := re.fullmatch(mark, plain(name)):
                side, stem = parts.groups()[:: -1 if mark.startswith("(.+)") else 1]
                found.setdefault(("left" if side[0] == "l" else "right", stem), name)
    return found


def _name_markers(capture: Capture, given: MarkerNames) -> tuple[dict[str, str], dict[str, tuple[str, ...]]]:
    """The file's name for each of ours, and ours by segment."""
    sided = _sided(list(capture.points))
    if len({name.rsplit(":", 1)[0] for name in capture.points if plain(name) == "rasi"}) > 1:
        raise InputError(f"{capture.path} has the markers of several people; export one person to a file")

    def mapped(pattern: str, side: str) -> str | None:
        return sided.get(("", plain(pattern.replace("<s>", given.sides[side == "right"]))))

    names, on = {}, {}
    for role, stems in _LANDMARKS.items():
        for side in [""] if role == "sacrum" else SIDES:
            usual = next((sided[side, stem] for stem in stems.split() if (side, stem) in sided), None)
            if name := mapped(getattr(given, role), side) if getattr(given, role) else usual:
                names[f"{side}_{role}".lstrip("_")] = name
    for segment in SEGMENTS:
        for side in [""] if segment == "pelvis" else SIDES:
            sides = [side] if side else ["", *SIDES]
            own = [n for (s, stem), n in sided.items() if s in sides and re.fullmatch(_FOLLOWERS[segment], stem)]
            if listed := getattr(given, segment):
                own = [name for pattern in listed for s in sides if (name := mapped(pattern, s))]
            followers = {f":{plain(name)}": name for name in own if name not in names.values()}
            landmarks = [key for s in sides for role in _ON[segment] if (key := f"{s}_{role}".lstrip("_")) in names]
            on[f"{side}_{segment}".lstrip("_")] = (*landmarks, *followers)
            names |= followers
    return names, on


def lacking(names: Mapping[str, object], side: str) -> list[str]:
    """The landmarks without which this leg's joints cannot be placed."""
    missing = [key for key in ("left_asis", "right_asis") if key not in names]
    missing += ["psis or sacrum"] * ("sacrum" not in names and not {"left_psis", "right_psis"} <= set(names))
    missing += [key for role in ("knee", "ankle", "heel") if (key := f"{side}_{role}") not in names]
    forefoot = f"{side}_toe" in names or {f"{side}_first_metatarsal", f"{side}_fifth_metatarsal"} <= set(names)
    return [key.replace("_", " ") for key in missing + [f"{side}_toe"] * (not forefoot)]


def unknown_markers(capture: Capture, missing: list[str]) -> InputError:
    names = list(capture.points)
    return InputError(
        f"{capture.path}: no marker was recognised as {', '.join(missing)}. The file's markers are "
        f"{', '.join(names[:40]) or 'none'}{' and more' * (len(names) > 40)}; name the landmarks under [markers] in "
        f"{SETTINGS_FILE}, and if they were worn only for a standing trial, add that trial"
    )


def find_markers(capture: Capture, given: MarkerNames) -> Markers:
    names, on = _name_markers(capture, given)
    points = {ours: capture.points[theirs] for ours, theirs in names.items()}

    def centre(*segments: str) -> Doubles:
        paths = [points[name] for key in on if key.endswith(segments) for name in on[key]]
        count = sum((known(path) for path in paths), np.zeros(len(capture.time_s)))
        return np.asarray(np.nansum(paths, axis=0) / np.where(count, count, np.nan)[:, None])

    if not (on["pelvis"] and (on["left_foot"] or on["right_foot"])):
        for role in ("asis", "knee", "ankle", "heel"):
            if (name := getattr(given, role).replace("<s>", given.sides[1])) and f"right_{role}" not in names:
                raise InputError(f"{capture.path} has no marker {name!r} ({role}); {suggest(name, capture.points)}")
        raise unknown_markers(capture, lacking(names, "right"))
    leg = centre("pelvis") - centre("foot")
    if not known(leg).any():
        raise InputError(f"{capture.path}: the pelvis and a foot are never seen together; fill the markers' gaps")
    rotation, up = upright(np.median(leg[known(leg)], axis=0))
    size = float(np.quantile(length(leg[known(leg)]), 0.9)) / 2.2  # about a shank's length
    fitting = [name for name, metres in METRES.items() if _SHANK_M[0] <= size * metres <= _SHANK_M[1]]
    if not fitting:
        raise InputError(
            f"{capture.path}: cannot tell the markers' unit, since the distance from pelvis to foot is "
            f"{2.2 * size:.3g}, which is no leg's length in mm, cm or m; check the markers' labels, and export in "
            "one of those units"
        )
    how = "as the file says" if fitting[0] == capture.unit else f"by the legs' length; the file says {capture.unit!r}"
    metres = METRES[fitting[0]]
    points = {name: path @ rotation.T * metres for name, path in points.items()}
    _check_sides(capture, points)
    plates = tuple(plate.scaled(metres).turned(rotation) for plate in capture.plates)
    note = f"{up} is the up axis, since the pelvis is that way from the feet; lengths are in {fitting[0]}, {how}"
    return Markers(replace(capture, plates=plates), points, on, rotation, metres, note)


def _check_sides(capture: Capture, points: Mapping[str, Doubles]) -> None:
    back = next((points[name] for name in ("sacrum", "left_psis", "right_psis") if name in points), None)
    if back is not None and {"left_asis", "right_asis"} <= set(points):
        right = np.cross(points["left_asis"] - back, points["right_asis"] - back)
        if middle(dot(unit(right), np.array([0.0, -1.0, 0.0]))) < 0:
            raise InputError(
                f"{capture.path}: the left markers are on the person's right, so their names are swapped or one axis "
                "is reversed; export it again, or exchange the two words for left and right in the key `sides` under "
                f"[markers] in {SETTINGS_FILE}"
            )
