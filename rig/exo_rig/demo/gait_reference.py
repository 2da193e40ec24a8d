"""The gait-based control laws worked out again with SciPy, from a log's phase and its device file.

It shares no spline code with the runtime, and leaves out the short blend after each heel strike.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicHermiteSpline, CubicSpline, PchipInterpolator

from exo_runtime.readers.log import Log

Series = NDArray[np.float64]


def gait_of(log: Log, joint: str, what: str) -> Series:
    return log[f"{joint.partition('_')[0]}_gait_{what}"]


def cyclic_spline_nm(nodes: dict[str, Any], phase: Series) -> Series:
    phases = np.concatenate([np.add(nodes["phases"], shift) for shift in (-1, 0, 1)])
    return np.asarray(PchipInterpolator(phases, np.tile(nodes["torques_nm"], 3))(phase))


def knee_spline_nm(law: dict[str, Any], phase: Series) -> Series:
    shape = np.array(law["shape"])
    knots_nm = shape * np.where(shape > 0, law["extension_peak_nm"], law["flexion_peak_nm"])
    return np.asarray(CubicSpline(law["phases"], knots_nm, bc_type="natural")(phase))


def _early(log: Log, joint: str, row: int) -> float:
    """By how much of a stride the pull ends before toe-off: the guard's margin, and a delay of over 20 ms."""
    phase, time_s = gait_of(log, joint, "phase")[row : row + 2], log["time_s"][row : row + 2]
    if len(phase) < 2:
        return 0.0
    delay_s = max(log[f"{joint.partition('_')[0]}_contact_delay_s"][row - 1] - 0.02, 0.0)
    return float((log.header["device"]["guard"]["toe_off_margin_s"] + delay_s) * np.diff(phase)[0] / np.diff(time_s)[0])


def _ankle_nm(log: Log, joint: str, phase: Series) -> Series:
    law, torque_nm = log.header["device"]["controller"], np.zeros_like(phase)
    bins, strides = [law[name] for name in ("slow", "normal", "fast")], gait_of(log, joint, "strides")
    for first in np.flatnonzero((np.diff(strides) > 0) & (gait_of(log, joint, "share")[1:] > 0)) + 1:
        speed_m_s, rows = log["gait_speed_m_s"][first], strides == strides[first]
        per_kg, peak, rise, fall = (
            np.interp(speed_m_s, [each["speed_m_s"] for each in bins], [each[key] for each in bins])
            for key in ("peak_nm_kg", "peak_phase", "rise", "fall")
        )
        peak_nm = min(per_kg * log.header["mass_kg"] * min(speed_m_s / bins[0]["speed_m_s"], 1), law["max_nm"])
        end = min(peak + fall, max(gait_of(log, joint, "toe_off")[first], 0.5))
        fall = end - min(peak, end - law["shortest_fall"])
        end = min(end, max(gait_of(log, joint, "toe_off")[first], 0.5) - _early(log, joint, int(first)))
        peak = end - fall
        curve = CubicHermiteSpline([peak - rise, peak, end], [0, -peak_nm, 0], [0, 0, 0], extrapolate=False)
        torque_nm[rows] = np.nan_to_num(curve(phase[rows]))
    return torque_nm * gait_of(log, joint, "stance")


def gait_torques_nm(log: Log, kind: str) -> dict[str, Series]:
    """By joint, for each logged tick. `kind` is "hip", "knee" or "ankle"."""
    law, torques_nm = log.header["device"]["controller"], {}
    for joint in log.joints:
        phase = np.nan_to_num(gait_of(log, joint, "phase"))
        if kind == "hip":
            full_nm = law["scale"] * cyclic_spline_nm(next(iter(law["modes"].values()))["hip"], phase)
        else:
            full_nm = knee_spline_nm(law, phase) if kind == "knee" else _ankle_nm(log, joint, phase)
        torques_nm[joint] = full_nm * gait_of(log, joint, "share") * log["assistance_level"]
    return torques_nm
