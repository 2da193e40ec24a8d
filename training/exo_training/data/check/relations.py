"""Reversed joints and swapped legs: signals that must move together, and the one change that makes them do so.

What is found is put right in the leg, so that later relations rest on it and do not report it again.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass

from exo_runtime.body.diagnosis import CAUSES
from exo_runtime.contracts import signals
from exo_runtime.contracts.signals import other_side
from exo_training.data.check.legs import Kind, Leg, Suspicion, columns_of, correlation_where_known, quantile, spread
from exo_training.data.check.sensors import sensor_mismatches
from exo_training.data.streams import Doubles

_MOVED_RAD = math.radians(12)
_BETTER = 2.5  # a change must leave this many times less unexplained
_LAW_R, _HABIT_R = 0.8, 0.45  # what geometry demands, and what legs do in most tasks
_MARGIN_R = 0.15  # a fit this far above the least is left alone, whatever fits better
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
class _Habit:
    """`pair` takes the time and the named signals, and gives two series that mostly rise and fall together.

    The first signal is a label, which the sensors vouch for.
    """

    names: tuple[str, ...]
    pair: Callable[..., tuple[Doubles, Doubles]]
    least_r: float
    moving: str = "knee_angle"  # it says nothing unless this joint moves
    firm_r: float = _LAW_R  # a change that fits this well is reported from one trial alone

    def fit(self, leg: Leg) -> float:
        return correlation_where_known(*self.pair(leg["time_s"], *(leg[name] for name in self.names)))


_FORCE = "insole_force_y"
# Whatever the task, a signal that goes this far one way goes nearly as far the other.
_NEVER_REACHED = {
    "knee_angle": math.radians(25),
    "hip_angle": -math.radians(30),
    "ankle_moment": 0.6,
    "knee_moment": -1.5,
    _FORCE: -100.0,
}
_HABITS = (
    # Load pushes the ankle up and a bent knee further; the hip acts like a spring.
    _Habit(("ankle_moment", _FORCE), lambda _, moment, force: (-moment, force), _HABIT_R, firm_r=0.6),
    _Habit(("knee_moment", _FORCE, "knee_angle"), lambda _, moment, force, angle: (moment, -force * angle), _HABIT_R),
    # Not on stairs going down, so one trial is never enough.
    _Habit(("hip_moment", "hip_angle"), lambda _, moment, angle: (-moment, angle), _HABIT_R, "hip_angle", math.inf),
)


def relation_suspicions(legs: Mapping[str, Leg], mass_kg: float, known: Collection[str]) -> Iterator[Suspicion]:
    """`known` are columns that were found wrong already, and are not to be blamed again."""
    for side, leg in legs.items():
        for name in _NEVER_REACHED:
            if name in leg and _is_backwards(name, leg[name]):
                leg[name] = -leg[name]
                yield _reversed(name, side, "its largest values have the opposite sign to a real leg's")
    for found, evidence in sensor_mismatches(legs, mass_kg):
        columns = columns_of(found.channels, found.side)
        if found.cause == "reversed":
            yield from (_reversed(name, found.side, evidence)._replace(firm=found.certain) for name in found.channels)
        elif found.cause == "swapped":
            yield Suspicion(
                "swapped",
                (*columns, *columns_of(found.channels, other_side(found.side))),
                _SWAPPED,
                evidence,
                found.certain,
            )
        elif not any(column in known for column in columns):
            problem = CAUSES.get(found.cause, "does not fit the other sensors")
            yield Suspicion(
                "unit" if found.cause == "scaled" else "axes",
                columns,
                f"{problem}; check its mounting, its scale and its clock",
                evidence,
                found.certain,
            )
    recorded = {side: dict(leg) for side, leg in legs.items()}
    for side, other in zip(signals.SIDES, reversed(signals.SIDES), strict=True):
        leg, swapped = legs[side], False
        for relation in _HABITS:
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


def _test(relation: _Habit, leg: Leg, side: str, other: Leg, kinds: tuple[Kind, ...]) -> Iterator[Suspicion]:
    name, found = relation.names[0], relation.fit(leg)
    best, to_beat = None, min((1 - found) / _BETTER, 1 - relation.least_r)
    for kind in kinds:
        values = -leg[name] if kind == "reversed" else other.get(name)
        if values is None or _is_backwards(name, values):
            continue
        if (unexplained := 1 - relation.fit(leg | {name: values})) < to_beat:
            best, to_beat = (kind, values, 1 - unexplained), min(unexplained / _BETTER, 1 - relation.firm_r)
    if best and found < relation.least_r + _MARGIN_R:
        kind, values, fit = best
        leg[name] = values
        rest = " and ".join(columns_of([each for each in relation.names if each != name], side))
        evidence = f"its correlation with {rest} is {found:+.2f}, but {fit:+.2f} once {kind}"
        swapped = Suspicion(kind, columns_of([name], side), _SWAPPED, evidence)
        # With planted feet the habits fail: a stoop flexes the knee, and a squat may rest on the heels.
        firm = fit >= relation.firm_r and quantile(leg[_FORCE], 0.25) < 0.1 * quantile(leg[_FORCE], 0.75)
        yield (swapped if kind == "swapped" else _reversed(name, side, evidence))._replace(firm=firm)
