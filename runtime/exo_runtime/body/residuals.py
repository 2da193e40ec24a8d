"""How far a second or two of signals is from what a body can do. Each function gives NaN if the motion cannot tell.

Signals are in SI units and our signs, except that a load is in body weights. The first argument is always the time.
"""

import functools
import math

import numpy as np

from exo_runtime.body.series import Series, changes, correlation, highest, lowest, mean, span, spread, total
from exo_runtime.contracts.signals import GRAVITY_M_S2

LIGHT, BORNE = 0.15, 0.5  # a foot's load: under the first it is in the air, and over the second it bears the body
_MOVING_RAD_S = 0.6  # a joint's mean speed; below it, straps and soft tissue move as much as the joint
_STILL_RAD_S, _STILL_S = 0.25, 0.3
_SWING_RAD_S = 3.0
_PUSH_OFF_S = 0.25
_hanning = functools.lru_cache(np.hanning)


def joint_rate(time_s: Series, angle: Series, below: Series, above: Series | None = None) -> float:
    """A joint turns as fast as the limb below it, less the one above. The error, as a share of the motion."""
    gyros = below if above is None else below - above
    turned = (angle[2:] - angle[:-2]) / (time_s[2:] - time_s[:-2])
    felt = (gyros[2:] + 2 * gyros[1:-1] + gyros[:-2]) / 4
    size = max(total(abs(turned)), total(abs(felt)))
    return total(abs(turned - felt)) / size if size > _MOVING_RAD_S * len(felt) else math.nan


def roughness(rate: Series) -> float:
    """How much a rate changes from one sample to the next, as a share of its spread; 0 if it hardly moves."""
    size = spread(rate)
    return mean(abs(changes(rate))) / size if size > _MOVING_RAD_S else 0.0


def jitters(time_s: Series, gyro: Series, *knee: Series) -> float:
    """A gyro's roughness, where the knee's rate fits badly. It takes that gyro, and then what `joint_rate` takes."""
    return roughness(gyro) if joint_rate(time_s, *knee) > 0.3 else math.nan


def hip_rate(time_s: Series, angle: Series, thigh: Series, *other_leg: Series) -> float:
    """The pelvis turns both hips alike, so it drops out of the difference between the legs."""
    own = joint_rate(time_s, angle, thigh)
    if other_leg:
        between = joint_rate(time_s, angle - other_leg[0], thigh - other_leg[1])
        return float(np.minimum(own, np.maximum(between, own / 2.5)))
    return own / 2 if spread(thigh) > _SWING_RAD_S / 3 else math.nan  # the trunk may explain half of it


def foot_follows(time_s: Series, foot: Series, shank: Series, load: Series, other_load: Series) -> float:
    """In steps, a foot turns with its shank. How much better, in r, it would follow if late or reversed."""
    if spread(shank) < _SWING_RAD_S / 3 or time_s[-1] - time_s[0] < 1.0 or not _stepping(load, other_load):
        return math.nan
    now, late = correlation(foot, shank), _steps(time_s, 0.16)
    return max(correlation(foot[late:], shank[:-late]), -now, 0.5) - now


def _stepping(load: Series, other_load: Series) -> bool:
    """Whether each foot has borne the body without the other, which jumps, squats and heel raises never show."""
    lead, borne = load - other_load, BORNE * max(mean(load + other_load), 1 / 3)  # the mass may be wrong
    return highest(lead) > borne and lowest(lead) < -borne


def swings_loaded(_: Series, load: Series, rate: Series, other_load: Series) -> float:
    """The load on a limb during its fastest swing forward."""
    loads = load[rate > max(_SWING_RAD_S, 0.8 * highest(abs(rate)))]
    return mean(loads) if len(loads) and _stepping(load, other_load) else math.nan


def _steps(time_s: Series, seconds: float) -> int:
    return max(1, round(seconds * (len(time_s) - 1) / (time_s[-1] - time_s[0])))


def _load_after_push_off(time_s: Series, load: Series, angle: Series, other_load: Series, least_rad: float) -> float:
    rows = _steps(time_s, _PUSH_OFF_S)
    if len(angle) < 3 * rows or not _stepping(load, other_load):
        return math.nan
    drops = angle[: -2 * rows] - angle[rows:-rows]
    start = int(drops.argmax())
    bottom = start + int(angle[start : start + 2 * rows].argmin())
    return lowest(load[bottom : bottom + rows // 3]) - lowest(load) if drops[start] > least_rad else math.nan


def pushes_off_ankle(time_s: Series, load: Series, angle: Series, other_load: Series) -> float:
    """The load that is left when the ankle has finished pushing off."""
    return _load_after_push_off(time_s, load, angle, other_load, 0.28)  # landing on the heel turns it by less


def pushes_off_foot(time_s: Series, load: Series, rate: Series, other_load: Series) -> float:
    """The same, by the foot's gyro."""
    pitch = np.zeros(len(rate))
    np.add.accumulate(rate[1:] * changes(time_s), out=pitch[1:])
    return _load_after_push_off(time_s, load, pitch, other_load, 0.7)


def _unloading(time_s: Series, load: Series, other_load: Series) -> tuple[int, int] | None:
    """The last rows before a foot leaves the ground in a step."""
    lifts = ((load[:-1] >= LIGHT) & (load[1:] < LIGHT)).nonzero()[0]
    if not len(lifts) or not _stepping(load, other_load):
        return None
    end = int(lifts[-1]) + 1
    start = end - _steps(time_s, 0.14)
    return (start, end) if start >= 0 and load[start] > BORNE else None


def lifts_toes_first(time_s: Series, angle: Series, load: Series, other_load: Series) -> float:
    """How far an ankle dorsiflexes, in rad, as its foot leaves the ground."""
    rows = _unloading(time_s, load, other_load)
    return float(angle[rows[1]] - angle[rows[0]]) if rows else math.nan


def stands_on_raised_heel(time_s: Series, centre: Series, rate: Series, load: Series, other_load: Series) -> float:
    """How far behind the middle the pressure is, while the heel rises at the end of a step."""
    rows = _unloading(time_s, load, other_load)
    return -float(centre[rows[0]]) if rows and mean(rate[rows[0] : rows[1]]) < -_SWING_RAD_S else math.nan


def off_the_insole(_: Series, centre: Series, load: Series) -> float:
    """How far the centre of pressure is from the middle, in lengths or widths of the insole."""
    borne = abs(centre[load > 2 * LIGHT])
    return mean(borne) if len(borne) > 4 else math.nan


def centre_stays(_: Series, centre: Series, load: Series, other_load: Series) -> float:
    """One over how far the centre of pressure travels in a step."""
    borne = centre[load > 2 * LIGHT]
    return 1 / (span(borne) + 1e-6) if len(borne) > 20 and _stepping(load, other_load) else math.nan


def stays_put(time_s: Series, load: Series, other_load: Series) -> float:
    """How much the other foot's load changes, in body weights, while this one's does not."""
    rows = slice(-_steps(time_s, 1.1), None)
    if time_s[-1] - time_s[0] < 1.1 or not span(load[rows]) < 0.05:
        return math.nan
    hops = load[-1] < LIGHT and not 0.3 < mean(other_load[rows]) < 0.7  # or sits, with this foot in the air
    return math.nan if hops else span(other_load[rows])


def borne_weights(time_s: Series, load: Series, other_load: Series) -> float:
    """What both feet carry over time, which is one body weight in whatever a wearer does upright."""
    both = load + other_load
    if span(both) < 0.1:
        return mean(both)
    if time_s[-1] - time_s[0] < 1.4 or not (_stepping(load, other_load) or lowest(both) > 1):
        return math.nan
    ends = _steps(time_s, _STILL_S)
    if not min(highest(both[:ends]), highest(both[-ends:])) > 2 * LIGHT:  # getting up, or sitting down
        return math.nan
    window = _hanning(len(both))  # so that it hardly matters where in a step it starts
    return float(both.dot(window)) / total(window)


def wrong_weight(time_s: Series, load: Series, other_load: Series, knee: Series | None = None) -> float:
    """The factor by which that is off. With bent knees, or under a third of it, the wearer may be sitting."""
    weights = borne_weights(time_s, load, other_load)
    sits = weights < 1 and knee is not None and highest(knee) < -0.7
    return max(weights, 1 / weights) if weights > 1 / 3 and not sits else math.nan


def _gravity_at_rest(time_s: Series, imu: tuple[Series, ...]) -> list[float] | None:
    rows = slice(-_steps(time_s, _STILL_S), None)
    if not all(highest(abs(rate[rows])) < _STILL_RAD_S for rate in imu[:3]):
        return None
    return [mean(felt[rows]) for felt in imu[3:]]


def wrong_gravity(time_s: Series, *imu: Series) -> float:
    """The factor by which an IMU at rest misses 1 g. It takes the three gyros, and then the three accelerations."""
    felt = _gravity_at_rest(time_s, imu)
    size = math.nan if felt is None else math.hypot(*felt) / GRAVITY_M_S2 + 1e-6
    return max(size, 1 / size)


def leans(time_s: Series, load: Series, *imu: Series) -> float:
    """The angle in rad between the vertical and the y axis of a foot or shank that rests under load."""
    felt = _gravity_at_rest(time_s, imu) if lowest(load[-_steps(time_s, _STILL_S) :]) > 2 * LIGHT else None
    return math.nan if felt is None else math.atan2(math.hypot(felt[0], felt[2]), felt[1])


def bent_otherwise(time_s: Series, angle: Series, *imus: Series) -> float:
    """At rest, gravity shows the angle between the limbs below and above a joint. Its error, in rad."""
    below, above = _gravity_at_rest(time_s, imus[:6]), _gravity_at_rest(time_s, imus[6:])
    if below is None or above is None or min(math.hypot(*below[:2]), math.hypot(*above[:2])) < GRAVITY_M_S2 / 2:
        return math.nan
    between = math.atan2(below[0], below[1]) - math.atan2(above[0], above[1])
    return abs(math.remainder(between - angle[-1], math.tau))


def upside_down(time_s: Series, angle: Series, other_angle: Series, *felt: Series) -> float:
    """The angle in rad between the pelvis's y axis and the vertical, while the hips take steps."""
    if time_s[-1] - time_s[0] < 1.4 or spread(angle - other_angle) < 0.2:
        return math.nan
    forward, up, right = map(mean, felt)
    return math.atan2(math.hypot(forward, right), up)


def swings_askew(time_s: Series, *series: Series) -> float:
    """The angle in rad between a limb's z axis and the axis of its swing, where that spoils the knee's rate.

    It takes the limb's three gyros, and then what `joint_rate` takes.
    """
    if not joint_rate(time_s, *series[3:]) > 0.12:
        return math.nan
    rates = np.array(series[:3])
    rates[~np.isfinite(rates)] = 0.0
    rates -= np.add.reduce(rates, 1)[:, None] / len(time_s)
    sizes, axes = np.linalg.eigh(rates @ rates.T / len(time_s))
    swings = sizes[2] > (_SWING_RAD_S / 2) ** 2 and sizes[2] > 5 * sizes[1] and abs(axes[1, 2]) < 0.7
    return math.acos(min(abs(axes[2, 2]), 1.0)) if swings else math.nan
