"""Contacts and strides found after the fact, with the whole recording in view. Events are given as rows."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from exo_runtime.contracts import signals
from exo_training.data.streams import Doubles, runs

LONGEST_STRIDE_S, _SHORTEST_STRIDE_S = 3.2, 0.4
CONTACT_N = 20.0  # the usual threshold of a force plate

_BORNE = 0.3  # of body weight; a lighter touch is no contact
_SHORTEST_SWING_S = 0.1  # anything shorter is a bounce or a dropout
_ODD_STRIDE = 1.6  # times the strides around it, or that much less: an event was missed or imagined
_LEAST_SWING_RAD, _SMOOTHING_S = 0.12, 0.04

Rows = NDArray[np.intp]


def contacts(force_n: Doubles, mass_kg: float) -> Rows:
    """[contacts, 2]: the first row of each, and the first after it."""
    least_n = _BORNE * signals.GRAVITY_M_S2 * mass_kg
    borne = [e for e in runs(force_n > CONTACT_N) if e[1] == len(force_n) or force_n[slice(*e)].max() > least_n]
    return np.array(borne, np.intp).reshape(-1, 2)


def heel_strikes(force_n: ArrayLike, mass_kg: float, rate_hz: float) -> Rows:
    """From an insole's or a plate's vertical force."""
    force_n = np.asarray(force_n, float)
    known = force_n[np.isfinite(force_n)]
    # Laces press on an insole in the air too.
    floor_n = min(np.quantile(known, 0.2), _BORNE * signals.GRAVITY_M_S2 * mass_kg / 2) if len(known) else 0.0
    starts, ends = contacts(force_n - floor_n, mass_kg).T
    landed = (starts > 0) & np.isfinite(force_n[starts - 1])
    landed[1:] &= starts[1:] - ends[:-1] >= _SHORTEST_SWING_S * rate_hz
    return np.asarray(starts[landed])


def hip_extensions(angle_rad: ArrayLike, rate_hz: float, other_rad: ArrayLike | None = None) -> Rows:
    """The peaks of hip extension. Only those count at which the other hip, if it is known, is further forward."""
    from scipy import ndimage, signal  # slow to import

    flexion_rad = ndimage.gaussian_filter1d(np.asarray(angle_rad, float), _SMOOTHING_S * rate_hz)
    # In steps the hips part and cross; in a squat they move together.
    parted_rad = None if other_rad is None else np.asarray(other_rad) - flexion_rad
    around, peaks = round(rate_hz), []
    for start, end in runs(np.isfinite(flexion_rad)):
        own = -flexion_rad[start:end]
        for row in start + signal.find_peaks(own, prominence=_LEAST_SWING_RAD, distance=0.6 * rate_hz)[0]:
            near = None if parted_rad is None else parted_rad[max(row - around, 0) : row + around]
            if near is None or parted_rad is None or parted_rad[row] - near.min() > _LEAST_SWING_RAD:
                peaks.append(row)
    return np.array(peaks, np.intp)


def ordinary(strides_s: Doubles) -> NDArray[np.bool_]:
    """Which of these times between events are one stride each."""
    usual_s = np.array([np.median(strides_s[max(n - 3, 0) : n + 4]) for n in range(len(strides_s))])
    possible = (strides_s >= _SHORTEST_STRIDE_S) & (strides_s <= LONGEST_STRIDE_S)
    return np.asarray(possible & (np.abs(np.log(strides_s / usual_s)) < np.log(_ODD_STRIDE)))


def whole_strides(events: Rows, values: ArrayLike, rate_hz: float) -> Rows:
    """[strides, 2]: the first row, and the first of the next, of each ordinary one in which `values` has no gap."""
    starts, ends, gaps = events[:-1], events[1:], np.cumsum(np.isnan(values))
    whole = (gaps[starts] == gaps[ends]) & ordinary((ends - starts) / rate_hz)
    return np.column_stack([starts[whole], ends[whole]])
