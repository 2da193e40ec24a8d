"""Which foot is on which plate, judged from where each force acts and from when each foot is down."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from exo_training.data.streams import Doubles, runs
from exo_training.mocap.motion import Kinematics, LegMotion
from exo_training.mocap.plates import LOADED_N, Plate
from exo_training.mocap.series import Flags, derivative, dot, known, lasting, length, smoothed_at, steps, widened

FIRM_N = 80.0  # below this a centre of pressure is too noisy to say whose it is
_UNDER_M = 0.1  # the farthest that a foot's own centre of pressure strays from the line of its sole
_BESIDE_M = 0.15  # beyond this, more is wrong than the fit of a model's foot
_FLOATING_M = 0.08  # a scaled model's foot can be this far above the floor that it stands on
_STILL_M_S = 0.55
_HEEL, _BALL = 0.1, 0.85  # the ends of what bears load, along the sole
_HALF_WIDTH_M = 0.015  # less than a foot's: an edge that overhangs by so little carries nothing
_SHARP_HZ = 40.0
_TAIL_S = 0.15  # filtering spreads a force this far beyond its contact
FLAT = np.array([1.0, 0.0, 1.0])


@dataclass(frozen=True)
class FootContact:
    wrench: Doubles  # [time, 6]: all that the plates measured under this foot, filtered
    floor_m: Doubles  # the height at which it acts
    load_n: Doubles  # its upward part, sharp
    down: Flags  # by its movement alone
    overhangs: Flags  # part of it is down beside the plates
    beside: Flags  # its load acts too far from it
    shared: Flags  # a plate carries both feet


@dataclass(frozen=True)
class Contacts:
    feet: Mapping[str, FootContact]
    recorded: Flags  # where the forces' record reaches
    outlined: bool  # whether the plates' edges are known
    notes: list[str]


class _Load:
    """A plate on the motion's clock."""

    def __init__(self, plate: Plate, motion: Kinematics) -> None:
        self.plate, time_s = plate, motion.time_s
        self.up_n = smoothed_at(plate.force_n[:, 1], plate.time_s, time_s, _SHARP_HZ)
        self.point_m = plate.point_m[np.clip(np.searchsorted(plate.time_s, time_s - 1e-6), 0, len(plate.time_s) - 1)]
        self.distances_m = np.array([_distance(leg, self.point_m) for leg in motion.legs.values()])
        self.firm = self.up_n > FIRM_N

    def owners(self) -> np.ndarray:
        """At each row, the index of the leg whose load this is, or -1. A faint load is its neighbour's in time."""
        owners = np.full(len(self.up_n), -1)
        nearest, under = self.distances_m.argmin(axis=0), self.distances_m.min(axis=0) < _UNDER_M
        for start, end in runs(self.up_n > LOADED_N):
            firm = self.firm[start:end]
            telling = firm if firm.any() else ~firm
            clear = telling & under[start:end]
            if clear.sum() > 0.2 * telling.sum():
                owners[start:end] = nearest[start:end][_nearest_rows(clear)[1]]
        return owners


def _nearest_rows(flags: Flags) -> tuple[Doubles, np.ndarray]:
    """How many rows away the nearest true one is, and which it is."""
    away, (rows,) = ndimage.distance_transform_edt(~flags, return_indices=True)
    return away, rows


def _distance(leg: LegMotion, point_m: Doubles) -> Doubles:
    """From a centre of pressure to the line of the sole; infinite where the foot is not seen."""
    heel, tip = leg.sole(0), leg.sole(1)
    along, offset = (tip - heel) * FLAT, (point_m - heel) * FLAT
    share = np.clip(dot(offset, along) / np.maximum(dot(along, along), 1e-9), 0, 1)
    above_m = np.maximum(np.minimum(heel[:, 1], tip[:, 1]) - point_m[:, 1] - _FLOATING_M, 0)
    return np.nan_to_num(length(offset - share[:, None] * along) + above_m, nan=np.inf)


def residual_m(motion: Kinematics, plates: Sequence[Plate]) -> float:
    """How far the loads are from the nearest foot, on average. Small only for the right forces in the right axes."""
    loads = [_Load(plate, motion) for plate in plates]
    distances_m = [load.distances_m.min(axis=0)[load.firm] for load in loads]
    seen_m = [np.minimum(each[np.isfinite(each)], 0.5) for each in distances_m if np.isfinite(each).any()]
    trodden_m = [each for each in seen_m if each.min() < _UNDER_M] or seen_m  # another plate may be a chair's
    return float(np.concatenate(trodden_m).mean()) if trodden_m else np.inf


def _belt_velocity(motion: Kinematics, loads_n: Mapping[str, Doubles]) -> Doubles:
    """That of a treadmill's belt, which a loaded foot shares; otherwise about zero."""
    flat = [derivative(leg.sole(0.7))[loads_n[side] > 2 * FIRM_N] for side, leg in motion.legs.items()]
    velocities = np.concatenate(flat)
    velocity = np.median(velocities[known(velocities)], axis=0) if known(velocities).any() else np.zeros(3)
    return velocity if length(velocity) > 0.25 else np.zeros(3)


def find_contacts(motion: Kinematics, plates: Sequence[Plate], cutoff_hz: float) -> Contacts:
    rows, sides = len(motion.time_s), list(motion.legs)
    loads = [_Load(plate, motion) for plate in plates]
    owners = [load.owners() for load in loads]
    wrenches, loads_n = {side: np.zeros((rows, 6)) for side in sides}, {side: np.zeros(rows) for side in sides}
    floors_m = {side: np.zeros(rows) for side in sides}
    for load, owner in zip(loads, owners, strict=True):
        if (owner >= 0).any():
            wrench = np.nan_to_num(smoothed_at(load.plate.wrench, load.plate.time_s, motion.time_s, cutoff_hz))
            away, nearest = _nearest_rows(owner >= 0)
            for index, side in enumerate(sides):
                own = (owner[nearest] == index) & (away <= steps(_TAIL_S))
                wrenches[side][own] += wrench[own]
                loads_n[side] += np.where(owner == index, load.up_n, 0)
                floors_m[side][own] = load.point_m[nearest[own], 1]
    belt = _belt_velocity(motion, loads_n)
    outlined = bool(plates) and all(plate.corners_m is not None for plate in plates)
    bearing = {side: _bearing_points(leg, belt) for side, leg in motion.legs.items()}
    down = {side: lasting(np.any([still for _, still in points], axis=0), 0.04) for side, points in bearing.items()}
    shared = np.zeros(rows, bool)
    for load, owner in zip(loads, owners, strict=True):
        if len(sides) == 2:
            shared |= _sharing(load, owner, list(down.values()), list(bearing.values()))
    feet = {}
    for index, side in enumerate(sides):
        beside = [
            still & ~np.any([p.covers(point) for p in plates], axis=0) for point, still in bearing[side] if plates
        ]
        overhangs = lasting(np.any(beside, axis=0), 0.06) if outlined else np.zeros(rows, bool)
        astray = np.zeros(rows, bool)
        for load, owner in zip(loads, owners, strict=True):
            astray |= lasting((owner == index) & load.firm & (load.distances_m[index] > _BESIDE_M), 0.04)
        both = shared & widened(down[side] | (loads_n[side] > 0), 0.05)
        feet[side] = FootContact(wrenches[side], floors_m[side], loads_n[side], down[side], overhangs, astray, both)
    notes = [_told(load, owner, sides, motion.time_s) for load, owner in zip(loads, owners, strict=True)]
    notes += [f"the ground moves at {length(belt):.2f} m/s, so it is a treadmill"] if belt.any() else []
    recorded = np.all([np.isfinite(load.up_n) for load in loads], axis=0) if loads else np.ones(rows, bool)
    return Contacts(feet, recorded, outlined, notes)


def _bearing_points(leg: LegMotion, belt: Doubles) -> list[tuple[Doubles, Flags]]:
    """The corners of the part of the sole that bears load, each with when it is still on the ground."""
    points = []
    for along in (_HEEL, _BALL):
        still = length(derivative(leg.sole(along)) - belt) < _STILL_M_S
        points += [(leg.sole(along, right_m), still) for right_m in (-_HALF_WIDTH_M, _HALF_WIDTH_M)]
    return points


def _sharing(load: _Load, owner: np.ndarray, down: list[Flags], bearing: list[list[tuple[Doubles, Flags]]]) -> Flags:
    """Where this plate carries both feet."""
    loaded, both_down = load.up_n > LOADED_N, widened(down[0], 0.04, 0.08) & widened(down[1], 0.04, 0.08)
    if load.plate.corners_m is not None:
        on = [np.any([still & load.plate.covers(point) for point, still in foot], axis=0) for foot in bearing]
        either = [widened(lasting(on[index], 0.04), 0.04, 0.08) | (owner == index) for index in (0, 1)]
        return np.asarray(loaded & either[0] & either[1])
    # Without its edges: the load passes from one foot to the other, or lies between them.
    apart_m = length((bearing[0][0][0] - bearing[1][0][0]) * FLAT)
    between = load.firm & (load.distances_m.min(axis=0) > 0.3 * apart_m) & (load.distances_m.max(axis=0) < apart_m)
    passes = np.r_[False, (np.diff(owner) != 0) & (owner[1:] >= 0) & (owner[:-1] >= 0)]
    shared = widened(passes, 0.05)
    for start, end in runs(loaded & both_down):
        shared[start:end] |= passes[start:end].any() or between[start:end].mean() > 0.5
    return shared


def _told(load: _Load, owner: np.ndarray, sides: list[str], time_s: Doubles) -> str:
    parts = []
    for index, who in (*((index, f"the {side} foot") for index, side in enumerate(sides)), (-1, "neither foot")):
        spans = [(a, b) for a, b in runs((owner == index) & (load.up_n > LOADED_N)) if load.firm[a:b].any()]
        if spans:
            times = f"{len(spans)} times " if len(spans) > 1 else ""
            parts.append(f"{who} {times}from {time_s[spans[0][0]] + 0:.2f} to {time_s[spans[-1][1] - 1]:.2f} s")
    return f"{load.plate.name} carries {', and '.join(parts) or 'nothing'}"
