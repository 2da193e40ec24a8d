"""Positive biological joint work (Molinaro 2024): the integral of max(0, (moment - exoskeleton torque) x velocity)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exo_runtime.contracts import signals
from exo_runtime.errors import InputError
from exo_training.data import Trial
from exo_training.data.columns import TORQUES, captured_angle, exoskeleton_torque
from exo_training.data.strides import heel_strikes, whole_strides

NO_TORQUE = "none"
_LEAST_KNOWN_FRACTION = 0.95  # of a trial of repetitions: its gaps cannot be left out, as a stride's can


def positive_work(
    trial: Trial,
    mass_kg: float,
    side: str = "right",
    joints: Sequence[str] = (),
    torque: str | None = None,
    repetitions: int | None = None,
) -> dict[str, Any]:
    """In J/kg per stride, or per repetition if their number is given; NaN with neither. And the mean power in W/kg.

    `torque` names the columns to subtract. If it is None, the measured ones are, where there are any.
    """
    joints = joints or [joint for joint in signals.JOINTS if _has_joint(trial, joint, side)] or signals.JOINTS
    kind = _torque_kind(trial, joints, side, torque)
    assisted = [joint for joint in joints if trial.has(exoskeleton_torque(joint, kind), side)]
    power_w_kg = np.column_stack(
        [_power_w_kg(trial, joint, side, mass_kg, kind * (joint in assisted)) for joint in joints]
    )
    positive_w_kg, known = np.maximum(power_w_kg, 0), np.asarray(np.isfinite(power_w_kg).all(axis=1))
    if not known.any():
        raise InputError(
            f"{trial.folder} has no row with the angle and moment of every {side} joint; choose the other leg with "
            "--side, or fewer joints with --joints"
        )
    if repetitions and known.mean() < _LEAST_KNOWN_FRACTION:
        raise InputError(
            f"{trial.folder}: {1 - known.mean():.0%} of its rows have a gap, "
            "so work per repetition would be incomplete; "
            "fill the gaps, or leave out --repetitions"
        )
    rows, cycles = (known, repetitions) if repetitions else _whole_strides(trial, side, mass_kg, known)
    work_j_kg = positive_w_kg[rows].sum(axis=0) / trial.rate_hz / (cycles or np.nan)
    return {
        "per": "repetition" if repetitions else "stride" if cycles else None,
        "cycles": cycles,
        **{f"{joint}_j_kg": float(work) for joint, work in zip(joints, work_j_kg, strict=True)},
        "total_j_kg": float(work_j_kg.sum()),
        "total_w_kg": float(positive_w_kg[rows].sum(axis=1).mean()),
        "joints": " ".join(joints),
        "angles": " ".join(_angle(trial, joint, side).column(side) for joint in joints),
        "subtracted": f"{kind} torque at {' '.join(assisted)}" if assisted else "nothing",
    }


def _has_joint(trial: Trial, joint: str, side: str) -> bool:
    return trial.has(signals.MOMENTS[joint], side) and trial.has(_angle(trial, joint, side), side)


def _angle(trial: Trial, joint: str, side: str) -> signals.Channel:
    """The person's own, where motion capture gives it: a frame's encoder slips against the leg, and has slack."""
    captured = captured_angle(joint)
    return captured if trial.has(captured, side) else signals.CHANNELS[f"{joint}_angle"]


def _torque_kind(trial: Trial, joints: Sequence[str], side: str, asked: str | None) -> str:
    """A trial with no torque at all is one without the exoskeleton. Another kind is never taken silently."""
    found = [kind for kind in TORQUES if any(trial.has(exoskeleton_torque(joint, kind), side) for joint in joints)]
    kind = asked or TORQUES[0]
    if found and kind not in (*found, NO_TORQUE):
        raise InputError(f"{trial.folder} has no {kind} torque; give --torque {' or '.join([*found, NO_TORQUE])}")
    return kind


def _power_w_kg(trial: Trial, joint: str, side: str, mass_kg: float, torque: str) -> NDArray[np.float64]:
    moment_nm_kg = trial.signal(signals.MOMENTS[joint], side).astype(np.float64)
    if torque:
        moment_nm_kg -= trial.signal(exoskeleton_torque(joint, torque), side) / mass_kg
    # Not `velocity_filt`, whose lag would move work between positive and negative.
    angle_rad = trial.signal(_angle(trial, joint, side), side).astype(np.float64)
    return np.asarray(moment_nm_kg * np.gradient(angle_rad, 1 / trial.rate_hz))


def _whole_strides(trial: Trial, side: str, mass_kg: float, known: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], int]:
    """The rows of the strides that have no gap, and their number. With no such stride, all the known rows."""
    force, rows, count = signals.CHANNELS["insole_force_y"], np.zeros_like(known), 0
    if trial.has(force, side):
        force_n = trial.signal(force, side)
        for start, end in whole_strides(heel_strikes(force_n, mass_kg, trial.rate_hz), force_n, trial.rate_hz):
            if known[start:end].all():
                rows[start:end], count = True, count + 1
    return (rows, count) if count else (known, 0)
