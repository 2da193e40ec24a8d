"""How well an ankle's torque follows its target, stride by stride."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from exo_rig.virtual.clock.run import wear
from exo_rig.virtual.scene import Scene
from exo_runtime.device.bundle import Bundle
from exo_runtime.errors import CheckError
from exo_runtime.pipeline.commands import Command

Series = NDArray[np.float64]
LEARNING_STRIDES, MOST_ERROR, LEAST_CUT = 20, 0.03, 3.0
_SLOW_M_S, _FAST_M_S, _SWING_PERIOD_S = 0.75, 1.75, 30.0  # Slade 2022's treadmill
_STRIDE_S, _LEAD_IN_S = 1.08, 12.0
_ARM: tuple[float, Command] = (0.0, {"do": "arm"})


class StrideErrors(NamedTuple):
    """For each assisted stride, as fractions of its peak."""

    whole: Series  # RMS over the stride
    pulling: Series  # RMS over the part that has a target


def stride_errors(strides: Series, target_nm: Series, true_nm: Series) -> StrideErrors:
    starts, found = np.flatnonzero(np.diff(strides)) + 1, []
    for wanted_nm, given_nm in list(zip(np.split(target_nm, starts), np.split(true_nm, starts), strict=True))[1:-1]:
        if (peak_nm := np.abs(wanted_nm).max()) > 1:
            squares = np.square((given_nm - wanted_nm) / peak_nm)
            found.append((math.sqrt(squares.mean()), math.sqrt(squares[wanted_nm != 0].mean())))
    return StrideErrors(*np.reshape(found, (-1, 2)).T)


def learning(bundle: Bundle, scene: Scene) -> dict[str, Any]:
    """At 1.25 m/s, the worse leg's error in its 20th assisted stride, against the same stride with no learning."""
    walk = ((0.5, 0.0), (0.6, 1.25), (_LEAD_IN_S + LEARNING_STRIDES * _STRIDE_S, 1.25))
    scene = replace(scene, walk=walk)
    off: tuple[float, Command] = (0.0, {"do": "set", "values": {"tracking.learning": 0.0}})
    runs = [_errors(bundle, scene, commands, LEARNING_STRIDES) for commands in ([off, _ARM], [_ARM])]
    (before, after), last = runs, LEARNING_STRIDES - 1
    figures = {
        "unlearnt": min(float(leg.whole[last]) for leg in before.values()),
        "learnt": max(float(leg.whole[last]) for leg in after.values()),
        "learnt_while_pulling": max(float(leg.pulling[last]) for leg in after.values()),
    }
    cut = figures["unlearnt"] / figures["learnt"]
    return {"passed": cut >= LEAST_CUT and figures["learnt"] < MOST_ERROR, "cut": cut, **figures}


def endurance(bundle: Bundle, scene: Scene, strides: int) -> dict[str, Any]:
    """With the speed swinging. It is stable if the last quarter is no worse than the first, by a fifth."""
    time_s = np.arange(1.0, _LEAD_IN_S + (LEARNING_STRIDES + strides) * _STRIDE_S * 1.05)
    speed_m_s = (_SLOW_M_S + _FAST_M_S + (_FAST_M_S - _SLOW_M_S) * np.sin(math.tau * time_s / _SWING_PERIOD_S)) / 2
    scene = replace(scene, walk=((0.5, 0.0), *zip(time_s.tolist(), speed_m_s.tolist(), strict=True)))
    legs = _errors(bundle, scene, [_ARM], LEARNING_STRIDES + strides).values()
    errors = np.array([leg.whole[LEARNING_STRIDES:][:strides] for leg in legs])
    first, last = float(errors[:, : strides // 4].mean()), float(errors[:, -strides // 4 :].mean())
    figures = {"mean": float(errors.mean()), "first_quarter": first, "last_quarter": last, "worst": float(errors.max())}
    return {"passed": last <= 1.2 * first and last < MOST_ERROR, "strides": strides, **figures}


def _errors(
    bundle: Bundle, scene: Scene, commands: list[tuple[float, Command]], needed: int
) -> Mapping[str, StrideErrors]:
    joints = bundle.device.joints
    counts = {name: f"{name.partition('_')[0]}_gait_strides" for name in joints}
    log, trace = wear(bundle, scene, commands, keep=[*counts.values(), *(f"{name}_target_nm" for name in joints)])
    if log.faults:
        raise CheckError(f"the guard cut the torque: {log.faults[0]['message']}")
    found = {
        name: stride_errors(log[counts[name]], log[f"{name}_target_nm"], trace[f"{name}_torque_nm"]) for name in joints
    }
    if (fewest := min(len(leg.whole) for leg in found.values())) < needed:
        raise CheckError(
            f"only {fewest} strides had torque, and the measurement needs {needed}; check whether the device file's "
            "[controller.gait] or [habituation] table delays the start of the torque"
        )
    return found
