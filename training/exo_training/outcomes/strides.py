"""Strides found after the fact, with the whole recording in view."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from exo_runtime.contracts import signals
from exo_runtime.contracts.network import Floats
from exo_training.data.streams import runs

CONTACT_N_KG = 0.1 * signals.GRAVITY_M_S2
_LOADED_N_KG = 0.4 * signals.GRAVITY_M_S2  # a contact that never bears this much is a scuff, or noise
_SHORTEST_SWING_S = 0.1
_STRIDE_S = (0.4, 3.0)
_LEAST_HIP_SWING_RAD = 0.25

Strides = NDArray[np.intp]  # [strides, 2]: the first row, and the first of the next


def strides_from_force(force_n_kg: Floats, rate_hz: float) -> Strides:
    """From heel strike to heel strike."""
    edges = runs(force_n_kg > CONTACT_N_KG)
    contacts = np.array([(on, off) for on, off in edges if force_n_kg[on:off].max() > _LOADED_N_KG], np.intp)
    starts, ends = contacts.reshape(-1, 2).T
    swings = starts - np.concatenate([[0], ends])[:-1]
    landed = (starts > 0) & np.isfinite(force_n_kg[starts - 1])
    landed[1:] &= swings[1:] >= _SHORTEST_SWING_S * rate_hz
    return _between(starts[landed], force_n_kg, rate_hz)


def strides_from_hip(angle_rad: Floats, rate_hz: float) -> Strides:
    """From one peak of hip extension to the next, for recordings with no force."""
    peaks, _ = signal.find_peaks(-np.nan_to_num(angle_rad), prominence=_LEAST_HIP_SWING_RAD)
    return _between(peaks, angle_rad, rate_hz)


def _between(events: NDArray[np.intp], values: Floats, rate_hz: float) -> Strides:
    starts, ends = events[:-1], events[1:]
    gaps, durations_s = np.cumsum(np.isnan(values)), (ends - starts) / rate_hz
    whole = (gaps[starts] == gaps[ends]) & (durations_s >= _STRIDE_S[0]) & (durations_s <= _STRIDE_S[1])
    return np.column_stack([starts[whole], ends[whole]])
