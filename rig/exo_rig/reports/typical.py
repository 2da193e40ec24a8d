"""The usual shapes of the joint moments, for a person to hold a trial against. They are drawn after the textbook
curves of healthy adults, and are no measurement."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from exo_training.data.streams import Doubles, runs
from exo_training.mocap.series import RATE_HZ

# Nm/kg in our signs, at even shares of one contact.
_WALKING = {
    "hip": (-0.3, -0.7, -0.55, -0.3, -0.1, 0.1, 0.3, 0.55, 0.75, 0.6, 0.3),
    "knee": (-0.25, 0.2, 0.6, 0.45, 0.15, -0.05, -0.2, -0.25, -0.05, 0.15, 0.1),
    "ankle": (0.0, 0.15, -0.05, -0.35, -0.55, -0.75, -1.05, -1.4, -1.45, -0.7, 0.0),
}
_RUNNING = {
    "hip": (-0.7, -1.1, -1.1, -0.8, -0.4, 0.0, 0.4, 0.7, 0.7),
    "knee": (-0.2, 0.6, 1.9, 2.5, 2.2, 1.4, 0.5, 0.0, -0.1),
    "ankle": (0.0, -0.1, -0.8, -1.7, -2.4, -2.3, -1.5, -0.5, 0.0),
}
_SQUATTING_NM_KG = {"hip": -0.7, "knee": 0.85, "ankle": -0.15}  # added for each right angle of the knee
_STANDING_NM_KG = {"hip": 0.0, "knee": -0.1, "ankle": -0.2}
_RUNNING_S, _WALKING_S = 0.36, 1.2  # the longest contact of each
_CONTACT_N = 40.0


def typical_moment(joint: str, force_n: Doubles, knee_rad: Doubles) -> Doubles:
    """Over each whole contact, as a walk's or a run's; over a long one, as a squat's on two legs. Else NaN."""
    typical = np.full(len(force_n), np.nan)
    for start, end in runs(force_n > _CONTACT_N):
        duration_s = (end - start) / RATE_HZ
        whole = start > 0 and end < len(force_n) and np.isfinite(force_n[[start - 1, end]]).all()
        if duration_s > _WALKING_S or (duration_s > 0.5 and knee_rad[start:end].min() < -1.4):
            bent = -knee_rad[start:end] / (np.pi / 2)
            typical[start:end] = _STANDING_NM_KG[joint] + _SQUATTING_NM_KG[joint] * bent
        elif duration_s > (0.1 if whole else 0.45):
            knots = (_RUNNING if duration_s < _RUNNING_S else _WALKING)[joint]
            typical[start:end] = PchipInterpolator(np.linspace(0, 1, len(knots)), knots)(np.linspace(0, 1, end - start))
    return typical
