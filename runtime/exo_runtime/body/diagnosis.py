"""Names the sensor behind a large residual, by trying the mistakes that people make until the relations hold again."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from exo_runtime.body import residuals
from exo_runtime.body.relations import LOAD, RELATIONS, Leg, Legs, Relation
from exo_runtime.body.series import Series
from exo_runtime.contracts import signals
from exo_runtime.contracts.signals import other_side

CAUSES = {
    "stuck": "seems stuck",
    "erratic": "jumps about from one sample to the next",
    "reversed": "looks reversed",
    "swapped": "fits the other leg, so left and right look swapped",
    "turned": "looks turned on its limb",
    "scaled": "looks wrongly scaled",
    "late": "looks late",
}
_MISTAKES = set(CAUSES) - {"stuck", "erratic"}  # which can be undone
_FACTORS = (0.25, 0.5, 2.0, 4.0, math.radians(1), math.degrees(1))
_DELAYS_S = (0.15, 0.25, 0.4)
_MENDED = 0.9  # of the limit
_GOOD = 0.2  # and a residual below this is as good as none
_LESS_LIKELY, _CLEARLY_WORSE = 0.1, 1.6  # for each later suspect; than the best guess
_FOOT = "foot_imu_gyro_z"
_ROUGH = 0.55  # no limb shakes like this
_FLAT, _LOUD_RAD_S = 0.03, 0.5  # a rate is flat under that fraction of the largest suspect's spread, or of this
Guess = tuple[tuple[str, ...], str]  # channels, and the cause


class Diagnosis(NamedTuple):
    side: str
    channels: tuple[str, ...]  # at fault; or, with no cause, any of which may be
    cause: str  # one of CAUSES, "mass", or none
    blame: str  # in words
    evidence: str  # and what to do
    certain: bool = True  # no other cause fits

    @property
    def message(self) -> str:
        return f"{self.blame}: {self.evidence}"


def sensor_name(side: str, channel: str) -> str:
    sensor = signals.CHANNELS[channel].sensor
    return sensor if sensor == "pelvis_imu" else f"{side}_{sensor}"


def diagnose(relation: Relation, legs: Legs, side: str) -> Diagnosis:
    """For a relation that does not fit on this side."""
    if relation.measure is residuals.wrong_weight:
        return _weight(legs, side)
    guesses = _broken(relation, legs, side) or _mistaken(relation, legs, side) or [(relation.suspects, "")]
    (channels, cause), blames = guesses[0], []
    for suspects, guess in guesses[:2]:
        names = (" and " if guess else " or ").join(dict.fromkeys(sensor_name(side, name) for name in suspects))
        blames.append(f"{names} {CAUSES.get(guess, 'is wrong')}")
    evidence = f"{relation.seen.format(side=side)}; {relation.advice}"
    return Diagnosis(side, channels, cause, ", or ".join(blames), evidence, len(guesses) == 1 and bool(cause))


def _weight(legs: Legs, side: str) -> Diagnosis:
    """A wrong mass scales both feet alike."""
    loads = {each: legs[each][LOAD] for each in signals.SIDES}
    weights = residuals.borne_weights(legs[side]["time_s"], *loads.values())
    light, heavy = sorted(loads, key=lambda each: loads[each].mean())
    seen = f"the feet carry {weights:.2f} times the wearer's weight"
    if loads[light].mean() > 0.4 * loads[heavy].mean():
        advice = "give --mass in kg, not in pounds, and check both insoles' scale"
        return Diagnosis(side, (LOAD,), "mass", "the mass looks wrong", f"{seen}; {advice}")
    odd = heavy if weights > 1 else light
    advice = "check its scale, and that it is not stuck"
    return Diagnosis(odd, (LOAD,), "", f"{sensor_name(odd, LOAD)} is wrong", f"{seen}, most unevenly; {advice}")


def _broken(relation: Relation, legs: Legs, side: str) -> list[Guess]:
    """A signal that no limb could have given, whatever the others say."""
    if relation.causes in (("stuck",), ("erratic",)):
        return [(relation.suspects, relation.causes[0])]
    if "scaled" not in relation.causes:  # the others are not about rates that must all move together
        return []
    leg = legs[side]
    rates = {
        name: np.gradient(leg[name], leg["time_s"]) if name.endswith("_angle") else leg[name]
        for name in relation.suspects
    }
    for name, rate in rates.items():
        if residuals.roughness(rate) > _ROUGH:
            return [((name,), "erratic")]
    late = {name: rate[len(rate) * 2 // 3 :].std() for name, rate in rates.items()}
    flattest = min(late, key=late.__getitem__)
    if not late[flattest] < _FLAT * max(*late.values(), _LOUD_RAD_S):
        return []
    for cause in ("turned", "scaled"):
        if any(relation.residual(each, side) < _MENDED for each in undone(legs, side, (flattest,), cause)):
            return [((flattest,), cause)]
    return [((flattest,), "stuck")]


def _mistaken(relation: Relation, legs: Legs, side: str) -> list[Guess]:
    """For each cause that can mend this relation, the sensor that leaves the least residual in all; the best first."""
    gyros = tuple(name for name in relation.suspects if "gyro" in name)
    groups: list[tuple[str, ...]] = [(name,) for name in relation.suspects]
    if len(gyros) > 1:
        groups.append(gyros)
    if LOAD in relation.suspects and _FOOT in legs[side]:  # some insoles carry the foot's IMU
        groups.insert(1, (LOAD, _FOOT))
    related = [each for each in RELATIONS if set(each.causes) & _MISTAKES and set(each.takes) & set(relation.suspects)]
    best: dict[str, tuple[float, tuple[str, ...]]] = {}
    for cause, (rank, channels) in itertools.product(relation.causes, enumerate(groups)):
        for mended in undone(legs, side, channels, cause):
            if relation.residual(mended, side) < _MENDED:
                left = np.nansum([np.maximum(each.residual(mended, side), _GOOD) for each in related])
                best[cause] = min(best.get(cause, (math.inf, ())), (left * (1 + _LESS_LIKELY * rank), channels))
    ranked = sorted(best, key=lambda cause: best[cause][0])
    return [(best[cause][1], cause) for cause in ranked if best[cause][0] < _CLEARLY_WORSE * best[ranked[0]][0]]


def undone(legs: Legs, side: str, channels: tuple[str, ...], cause: str) -> Iterator[Legs]:
    """The signals as they would be without a mistake, for each size that it could have."""
    leg, far = legs[side], other_side(side)
    if cause == "reversed" and LOAD in channels:  # no insole is
        return
    if cause == "swapped":
        sensors = {signals.CHANNELS[name].sensor for name in channels}
        both = [name for name, each in signals.CHANNELS.items() if each.sensor in sensors and name in leg]
        if all(name in legs[far] for name in both):
            yield {a: {**legs[a], **{name: legs[b][name] for name in both}} for a, b in ((side, far), (far, side))}
        return
    for changed in _changes(leg, channels, cause):
        yield {side: {**leg, **changed}, far: legs[far]}
    if cause == "reversed" and all(name in legs[far] for name in channels):  # a wrong sign is often both legs'
        yield {each: {**legs[each], **next(_changes(legs[each], channels, cause))} for each in legs}


def _changes(leg: Leg, channels: tuple[str, ...], cause: str) -> Iterator[dict[str, Series]]:
    if cause in ("reversed", "scaled"):
        # A motor's speed has the sign and the scale of its angle.
        speeds = [speed for name in channels if (speed := name.replace("_angle", "_velocity")) in leg]
        for factor in _FACTORS if cause == "scaled" else (-1.0,):
            yield {name: leg[name] * factor for name in (*channels, *speeds)}
    elif cause == "late":
        time_s = leg["time_s"]
        for delay_s in _DELAYS_S:
            yield {name: np.interp(time_s + delay_s, time_s, leg[name]) for name in channels}
    elif cause == "turned" and channels[0].endswith("_gyro_z") and len(channels) == 1:
        for across in (leg[name] for axis in "xy" if (name := channels[0][:-1] + axis) in leg):
            for turn_rad in np.radians([-135, -90, -45, 45, 90, 135]):
                yield {channels[0]: math.cos(turn_rad) * leg[channels[0]] + math.sin(turn_rad) * across}
