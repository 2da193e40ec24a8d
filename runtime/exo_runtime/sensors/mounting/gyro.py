"""Whether a gyro's scale is right, by its own accelerometer.

Rotate each accelerometer sample back by the integrated gyro rate, and take the mean over a
few seconds. With a sound gyro that is gravity. With one that reads too high the samples fan out, and it is shorter.
"""

from typing import NamedTuple

import numpy as np

from exo_runtime.sensors.mounting.motion import (
    GRAVITY_S,
    Mask,
    Real,
    attitudes,
    gravity,
    main_axis,
    size,
    smooth,
    turn_matrices,
)

# Errors are fractions of g.
_SOUND, _WRONG, _HOPELESS = 0.04, 0.06, 0.15
_SCALES = (-1.0, 1 / 57.3, 0.25, 0.5, 2.0, 3.0, 4.0, 6.0, 8.0, 10.0, 16.0, 57.3)
_TOO_HIGH = 4.0  # a stock OpenIMU, read as one with a wide span
_FASTEST_RAD_S = 14.0  # RMS; a foot has about 9 in running at 4.5 m/s
_LEAST_WANDER_M_S2, _STEADIER = 0.4, 2.0
_DISAGREES = "its gyro disagrees with its accelerometer: it reads too high, or has other axes"


class GyroCheck(NamedTuple):
    scale: float | None  # roughly what it reads over the truth, if the movement shows that
    refusal: str = ""


def wrong_scale(scale: float, by: str) -> GyroCheck:
    amount = f"{scale:.2g} times too high" if scale > 1 else f"{1 / scale:.2g} times too low"
    return GyroCheck(scale, f"its gyro reads about {amount}, by {by}")


def check_gyro(rates_rad_s: Real, felt_m_s2: Real, moving: Mask, gravity_m_s2: float) -> GyroCheck:
    def error(scale: float) -> float:
        return float(np.abs(size(gravity(rates_rad_s / scale, felt_m_s2))[moving] / gravity_m_s2 - 1).mean())

    as_it_is = error(1.0)
    if as_it_is < _WRONG:
        if np.sqrt(np.mean(size(rates_rad_s[moving]) ** 2)) > _FASTEST_RAD_S:  # whole turns can fit by chance
            return GyroCheck(None, "its gyro reads faster than any limb rotates")
        if _has_other_axes(rates_rad_s, felt_m_s2, moving):
            return GyroCheck(None, _DISAGREES)
        could_have_failed = as_it_is < _SOUND and error(1 / _TOO_HIGH) > _WRONG
        return GyroCheck(1.0 if could_have_failed else None)
    errors = {scale: error(scale) for scale in _SCALES}
    errors[-1.0] *= 2  # a reversed gyro can also make up for an accelerometer that clips, so it must fit better
    best = min(errors, key=errors.__getitem__)
    # Any gyro that is scaled down far enough does no harm, so a scale must do clearly better than no gyro at all.
    if errors[best] < min(as_it_is / 2, _WRONG, 0.7 * error(np.inf)):
        if best < 0:
            return GyroCheck(
                best, "its gyro's rotation is opposite to its accelerometer's, as when one axis of both is mirrored"
            )
        return wrong_scale(best, "its accelerometer")
    if as_it_is > _HOPELESS or errors[best] < as_it_is / 3:
        return GyroCheck(None, _DISAGREES)
    return GyroCheck(None)


def _has_other_axes(rates_rad_s: Real, felt_m_s2: Real, moving: Mask) -> bool:
    """Whether the gyro fits far better once it is turned about the swing's axis. Only a turn of the body shows that."""

    def wander_m_s2(rates: Real) -> float:
        steady = np.einsum("nij,nj->ni", attitudes(rates), felt_m_s2)
        return float(np.sqrt(np.mean(size(smooth(steady, 1.0) - smooth(steady, GRAVITY_S))[moving] ** 2)))

    as_it_is, axis = wander_m_s2(rates_rad_s), main_axis(rates_rad_s)
    others = (wander_m_s2(rates_rad_s @ turn_matrices(axis * quarters * np.pi / 2)) for quarters in (1, 2, 3))
    return as_it_is > _LEAST_WANDER_M_S2 and as_it_is > _STEADIER * min(others)
