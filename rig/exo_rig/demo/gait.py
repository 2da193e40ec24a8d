"""The demo's walk for the gait-based presets, and its checks against the wearer's truth and a SciPy calculation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exo_rig.demo.gait_delivery import DELIVERY, Checked, GaitRun
from exo_rig.demo.gait_reference import gait_of, gait_torques_nm
from exo_rig.reports.page import PageSection
from exo_rig.virtual import Scene
from exo_rig.virtual.world import STAND_S
from exo_runtime.controllers.ankle import Ankle
from exo_runtime.controllers.stride import GaitBased
from exo_runtime.device.device import Device
from exo_runtime.errors import CheckError
from exo_runtime.readers.log import Log
from exo_training.plotting import draw, label, panels

Series = NDArray[np.float64]
_MOST_PHASE_ERROR, _MOST_LAW_ERROR_NM = 0.03, 0.01
_STEADY = 0.95  # of the usual speed; slower than this, the wearer is starting or stopping


def gait_scene(device: Device) -> tuple[Scene, float]:
    """A wearer who starts, walks, speeds up where the speed is theirs to choose, and stops; and how long to run."""
    treadmill_m_s = device.controller.gait.speed_m_s if isinstance(device.controller, GaitBased) else None
    if treadmill_m_s:
        walk = [(20.0, treadmill_m_s)]
    else:
        steady_s = 26.0 if isinstance(device.controller, Ankle) else 12.0  # the ankle learns for 20 strides
        walk = [(steady_s, 1.25), (steady_s + 5, 1.55), (steady_s + 6, 1.55)]
    stop_s = walk[-1][0] + 0.1
    points = ((1.0, 0.0), (1.1, walk[0][1]), *walk, (stop_s, 0.0), (stop_s + 4, 0.0))
    return Scene(walk=points), STAND_S + stop_s + 3.5


def gait_sections(log: Log, trace: Mapping[str, Series]) -> tuple[list[PageSection], dict[str, Any]]:
    kind = log.joints[0].partition("_")[2]
    run = GaitRun(log, trace, gait_torques_nm(log, kind))
    if not all((gait_of(log, joint, "share") == 1).any() for joint in log.joints):
        faults = "; ".join(fault["message"] for fault in log.faults)
        raise CheckError(f"{log.path}: the run never reached full torque; {faults or 'run it for longer'}")
    checked = {"gait": _detection(run), "law": _law(run), "torque": DELIVERY[kind](run)}
    return [section for section, _ in checked.values()], {name: figures for name, (_, figures) in checked.items()}


def _detection(run: GaitRun) -> Checked:
    log, time_s, speed_m_s = run.log, run.log["time_s"], run.truth("true_speed_m_s")
    steady = speed_m_s > _STEADY * np.median(speed_m_s[speed_m_s > 0.1])
    standing = speed_m_s < 1e-3
    figure, (speeds, phases, torques) = panels(3, columns=1)
    table, figures = [("Joint", "Phase error, RMS", "Assisted steady strides", "Most torque while standing, Nm")], {}
    passed = bool(standing[-1])
    for joint in log.joints:
        true_strides, share = run.truth(f"{joint.partition('_')[0]}_true_strides"), gait_of(log, joint, "share")
        errors = (gait_of(log, joint, "phase") - true_strides + 0.5) % 1 - 0.5
        rows = steady & (time_s >= time_s[(share > 0).argmax()])
        found = {
            "phase_rms": float(np.sqrt(np.nanmean(errors[rows] ** 2))),
            "assisted": float(np.mean(share[rows] > 0)),
            "standing_nm": float(np.abs(log[f"{joint}_sent_nm"][standing]).max()),
        }
        passed &= found["phase_rms"] < _MOST_PHASE_ERROR and found["assisted"] > 0.9 and found["standing_nm"] == 0
        figures[joint] = found
        table.append((joint, f"{found['phase_rms']:.1%}", f"{found['assisted']:.0%}", f"{found['standing_nm']:g}"))
    draw(speeds, time_s, {"true": speed_m_s, "used": log["gait_speed_m_s"]})
    label(speeds, "Walking speed", "", "m/s")
    draw(phases, time_s, {"true": true_strides % 1, "estimated": gait_of(log, joint, "phase"), "torque scale": share})
    label(phases, f"Gait phase, {joint}", "", "strides")
    draw(torques, time_s, {"calculated": run.references_nm[joint], "delivered": run.delivered_nm(joint)})
    label(torques, f"Torque, {joint}", "time, s", "Nm")
    for axes in (speeds, phases, torques):
        axes.set_xlim(0, time_s[-1])
    text = (
        "The wearer starts, walks and stops. In steady walking the causal phase must be within "
        f"{_MOST_PHASE_ERROR:.0%} of a stride RMS of the true one, and while they stand no torque may be sent."
    )
    return PageSection("Gait detection", text, table, [figure], passed), figures


def _law(run: GaitRun) -> Checked:
    log, time_s, figures = run.log, run.log["time_s"], {}
    blend_s = log.header["device"]["controller"]["blend_s"] + 0.02
    for joint, reference_nm in run.references_nm.items():
        stepped = np.diff(gait_of(log, joint, "strides") + 0.5 * gait_of(log, joint, "share"), prepend=0) != 0
        settled = time_s - np.maximum.accumulate(np.where(stepped, time_s, 0)) > blend_s
        figures[joint] = {"worst_nm": float(np.abs(log[f"{joint}_target_nm"] - reference_nm)[settled].max())}
    table = [("Joint", "Largest difference, Nm"), *((name, f"{f['worst_nm']:.1e}") for name, f in figures.items())]
    text = (
        "The fixed-point controller's target, against SciPy's spline at the logged phase. Outside the blend after "
        f"each heel strike they must agree within {_MOST_LAW_ERROR_NM} Nm."
    )
    passed = all(found["worst_nm"] < _MOST_LAW_ERROR_NM for found in figures.values())
    return PageSection("The control law", text, table, passed=passed), figures
