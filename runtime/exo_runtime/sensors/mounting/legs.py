"""Which limb each IMU is on, which of them share a leg, and which leg that is.

Gait alone is never asked for the side. Each sideways cue that we know has opposite signs in different people.
"""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from exo_runtime.body.series import correlation
from exo_runtime.contracts.signals import other_side
from exo_runtime.sensors.mounting.episodes import lifted_alone
from exo_runtime.sensors.mounting.joints import Span
from exo_runtime.sensors.mounting.motion import Mask, Real
from exo_runtime.sensors.mounting.segment import Segment

LIMBS = ("pelvis", "thigh", "shank", "foot")
Legs = list[list[str]]  # one or two, each with its units from the top down
_LEAST_TRAVEL_RATIO = 1.12  # between a limb and the next below it
_IN_STEP = 0.25  # a correlation
_MOST_OVERSTRETCH_RAD = np.radians(25.0)


def name_limbs(segments: Mapping[str, Segment], limbs: Sequence[str]) -> None:
    """Share out the `limbs` that are said to be there. A segment that is too like one of another limb gets none."""
    ranked = list(
        zip(sorted(segments.values(), key=lambda each: each.travel_m_s), sorted(limbs, key=LIMBS.index), strict=True)
    )
    for segment, limb in ranked:
        ratios = [other.travel_m_s / max(segment.travel_m_s, 1e-9) for other, its in ranked if its != limb]
        if not any(1 / _LEAST_TRAVEL_RATIO < ratio < _LEAST_TRAVEL_RATIO for ratio in ratios):
            segment.limb = limb


def group_legs(segments: Mapping[str, Segment]) -> Legs | None:
    """A leg's limbs go forward together, and against the other leg's. None if they do not."""
    names = [name for name, each in segments.items() if each.limb in LIMBS[1:] and each.faces_forward]
    names.sort(key=lambda name: LIMBS.index(segments[name].limb))
    if not names:
        return None
    legs: Legs = [names[:1], []]
    for name in names[1:]:
        # Each is compared with the lowest that is placed, since a foot lags far behind a thigh.
        lowest = [leg[-1] for leg in legs if leg]
        alike = [_in_step(segments[name], segments[each]) for each in lowest]
        lead = alike[0] if len(alike) == 1 else (alike[0] - alike[1]) / 2
        if abs(lead) < _IN_STEP:
            return None
        legs[lead < 0].append(name)
    legs = [leg for leg in legs if leg]
    return legs if all(_is_a_leg([segments[name] for name in leg]) for leg in legs) else None


def _in_step(first: Segment, second: Segment) -> float:
    if first.limb == second.limb:
        return -1.0
    return correlation(first.forward_m_s[first.steps], second.forward_m_s[first.steps])


def _is_a_leg(leg: Sequence[Segment]) -> bool:
    """It has each limb once, and its knee does not bend the wrong way."""
    if max(Counter(each.limb for each in leg).values()) > 1:
        return False
    for upper, lower in itertools.pairwise(leg):
        if (upper.limb, lower.limb) == ("thigh", "shank") and upper.is_upright and lower.is_upright:
            return bool(np.percentile((lower.pitch_rad - upper.pitch_rad)[upper.steps], 97) < _MOST_OVERSTRETCH_RAD)
    return True


def side_by_lift(tilts_rad: Sequence[Real], steps: Mask, lifted: str) -> str | None:
    """The side of the first of one or two legs, each given by how far it is from standing."""
    first, second = tilts_rad[0], tilts_rad[1] if tilts_rad[1:] else None
    if lifted_alone(first, second, steps):
        return lifted
    return other_side(lifted) if second is not None and lifted_alone(second, first, steps) else None


def side_by_others(
    legs: Legs, segments: Mapping[str, Segment], spans: Mapping[str, Span], loads: Mapping[str, Real]
) -> str | None:
    """The side of the first leg, as the joints' and insoles' names have it, if they all agree."""
    said = set()
    for joint, span in spans.items():
        side = joint.partition("_")[0]
        said |= {
            side if unit in legs[0] else other_side(side) for unit in span.units if any(unit in leg for leg in legs)
        }
    lowest = segments[legs[0][-1]]
    for side, load in loads.items():  # a loaded foot stays behind
        if abs(alike := correlation(load[lowest.steps], lowest.forward_m_s[lowest.steps])) >= 2 * _IN_STEP:
            said.add(side if alike < 0 else other_side(side))
    return said.pop() if len(said) == 1 else None
