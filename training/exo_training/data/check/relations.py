"""Reversed joints and swapped legs: signals that must move together, and the one change that makes them do so.

What is found is put right in the leg, so that later relations rest on it and do not report it again.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from exo_runtime.contracts import signals
from exo_training.data.check.legs import Kind, Leg, Suspicion, columns_of, correlation, quantile, spread
from exo_training.data.streams import Doubles

_MOVED_RAD = math.radians(12)
_BETTER = 2.5  # a change must leave this many times less unexplained
_LAW_R, _HABIT_R = 0.8, 0.45  # what geometry demands, and what legs do in most tasks
_DOUBT_R = 0.15  # a fit this far above the least is left alone, whatever fits better
_UNRELATED_R = 0.4
_SWAPPED = "fits the other leg; left and right look swapped, here or in the columns that it was compared with"
_POSITIVE = {
    "hip_angle": "hip extension",
    "hip_velocity": "hip extension",
    "knee_angle": "knee extension",
    "knee_velocity": "knee extension",
    "ankle_angle": "plantarflexion",
    "ankle_velocity": "plantarflexion",
    "hip_moment": "hip flexion",
    "knee_moment": "knee extension",
    "ankle_moment": "dorsiflexion",
    "insole_force_y": "load",
}


@dataclass(frozen=True)
class _Relation:
    """`pair` takes the time and the named signals, and gives two series that should rise and fall together."""

    names: tuple[str, ...]
    pair: Callable[..., tuple[Doubles, Doubles]]
    least_r: float
    suspects: int = 1  # the first so many of `names` may be blamed
    moving: str = "knee_angle"  # it says nothing unless this joint moves
    firm_r: float = _LAW_R  # a change that fits this well is reported from one trial alone

    def fit(self, leg: Leg) -> float:
        return correlation(*self.pair(leg["time_s"], *(leg[name] for name in self.names)))


def _between_gyros(
    time_s: Doubles, angle: Doubles, below: Doubles, above: Doubles | float = 0
) -> tuple[Doubles, Doubles]:
    return np.gradient(angle, time_s), below - above


def _own_velocity(time_s: Doubles, velocity: Doubles, angle: Doubles) -> tuple[Doubles, Doubles]:
    return velocity, np.gradient(angle, time_s)


_FOOT, _SHANK, _THIGH = (f"{segment}_imu_gyro_z" for segment in ("foot", "shank", "thigh"))
_FORCE = "insole_force_y"
# Whatever the task, a signal that goes this far one way goes nearly as far the other.
_NEVER_REACHED = {
    "knee_angle": math.radians(25),
    "hip_angle": -math.radians(30),
    "ankle_moment": 0.6,
    "knee_moment": -1.5,
    _FORCE: -100.0,
}
# In the order of trust: each may lean on what those before it have confirmed.
_RELATIONS = (
    _Relation(("knee_angle", _SHANK, _THIGH), _between_gyros, _LAW_R, suspects=3),
    _Relation(("hip_angle", _THIGH), _between_gyros, _LAW_R, moving="hip_angle"),
    _Relation(("ankle_angle", _FOOT, _SHANK), _between_gyros, _LAW_R, suspects=2, moving="ankle_angle"),
    *(
        _Relation((f"{joint}_{velocity}", f"{joint}_angle"), _own_velocity, _HABIT_R, moving=f"{joint}_angle")
        for joint in signals.JOINTS
        for velocity in ("velocity", "velocity_filt")
    ),
    # A loaded foot hardly turns; load pushes the ankle up and a bent knee further; the hip acts like a spring.
    _Relation((_FORCE, _FOOT), lambda _, force, gyro: (force, -np.abs(gyro)), _HABIT_R),
    _Relation(("ankle_moment", _FORCE), lambda _, moment, force: (-moment, force), _HABIT_R, firm_r=0.6),
    _Relation(
        ("knee_moment", _FORCE, "knee_angle"), lambda _, moment, force, angle: (moment, -force * angle), _HABIT_R
    ),
    # Not on stairs going down, so one trial is never enough.
    _Relation(
        ("hip_moment", "hip_angle"), lambda _, moment, angle: (-moment, angle), _HABIT_R, 1, "hip_angle", math.inf
    ),
)


def relation_suspicions(legs: Mapping[str, Leg]) -> Iterator[Suspicion]:
    for side, leg in legs.items():
        for name in _NEVER_REACHED:
            if name in leg and _is_backwards(name, leg[name]):
                leg[name] = -leg[name]
                yield _reversed(name, side, "it goes furthest in the direction that a leg does not")
    recorded = {side: dict(leg) for side, leg in legs.items()}
    for side, other in zip(signals.SIDES, reversed(signals.SIDES), strict=True):
        leg, swapped = legs[side], False
        for relation in _RELATIONS:
            applies = all(name in leg for name in (*relation.names, relation.moving))
            if applies and spread(leg[relation.moving]) > _MOVED_RAD:
                # In gait the other leg looks much like this one reversed, so a swap that is certain explains the rest.
                kinds: tuple[Kind, ...] = ("swapped",) if swapped else ("reversed", "swapped")
                for suspicion in _test(relation, leg, side, recorded[other], kinds):
                    yield suspicion._replace(firm=suspicion.firm or (swapped and suspicion.kind == "swapped"))
                    swapped |= suspicion.kind == "swapped" and suspicion.firm


def _is_backwards(name: str, values: Doubles) -> bool:
    if name not in _NEVER_REACHED:
        return False
    wrong_way = values * math.copysign(1, _NEVER_REACHED[name])
    return quantile(wrong_way, 0.99) > max(abs(_NEVER_REACHED[name]), -1.5 * quantile(wrong_way, 0.01))


def _reversed(name: str, side: str, evidence: str) -> Suspicion:
    positive = _POSITIVE.get(name.removesuffix("_filt"), "a forward swing (z to the right)")
    return Suspicion("reversed", columns_of([name], side), f"looks reversed; {positive} must be positive", evidence)


def _test(relation: _Relation, leg: Leg, side: str, other: Leg, kinds: tuple[Kind, ...]) -> Iterator[Suspicion]:
    found = relation.fit(leg)
    best, to_beat = None, min((1 - found) / _BETTER, 1 - relation.least_r)
    for name in relation.names[: relation.suspects]:
        for kind in kinds:
            values = -leg[name] if kind == "reversed" else other.get(name)
            if values is None or _is_backwards(name, values):
                continue
            if (unexplained := 1 - relation.fit(leg | {name: values})) < to_beat:
                best, to_beat = (name, kind, values, 1 - unexplained), min(unexplained / _BETTER, 1 - relation.firm_r)
    if best and found < relation.least_r + _DOUBT_R:
        name, kind, values, fit = best
        leg[name] = values
        rest = " and ".join(columns_of([each for each in relation.names if each != name], side))
        evidence = f"against {rest}, r is {found:+.2f}, and {fit:+.2f} once {kind}"
        swapped = Suspicion(kind, columns_of([name], side), _SWAPPED, evidence)
        yield (swapped if kind == "swapped" else _reversed(name, side, evidence))._replace(firm=fit >= relation.firm_r)
    elif relation.least_r == _LAW_R and found < _UNRELATED_R:
        problem = "do not move together; check the clocks, and that each IMU's z axis points right"
        yield Suspicion("axes", columns_of(relation.names, side), problem, f"r is {found:+.2f}", firm=False)
