"""Passes or fails the two tests that need a person to change the bench: the free shaft and the pulled plug."""

import numpy as np

from exo_rig.bench import plots
from exo_rig.bench.analysis.recording import spread
from exo_rig.bench.analysis.shaft import fit_shaft
from exo_rig.bench.player import CLOCK_SIGNAL
from exo_rig.bench.results import Result
from exo_rig.bench.runs import BenchRun
from exo_runtime.contracts.faults import Fault

_STEADY_S = 0.2


def free_result(run: BenchRun, measured_gain: float | None) -> Result:
    """With no torque sensor, the motor's torque is its command times its gain."""
    result, joint = Result("free", "Free shaft"), run.mounted.joint
    if run.problem:
        result.failures["fault"] = run.problem
        return result
    gain = measured_gain or (joint.calibration.gain if joint.calibration else 1.0)
    rows = np.isfinite(run.log[CLOCK_SIGNAL])
    time_s, torque_nm = run.log["time_s"][rows], gain * run.command_nm[rows] / joint.gearing
    speed_rad_s = run["velocity_rad_s"][rows] * joint.gearing
    heard_s, fresh = np.unique(run["heard_s"][rows], return_index=True)
    shaft = fit_shaft(time_s, torque_nm, heard_s, speed_rad_s[fresh])
    if shaft is None:
        result.failures["free"] = "the shaft did not turn, or turned against its torque; uncouple it from the sensor"
        return result
    known = "measured on the staircase" if measured_gain else "calibrated" if joint.calibration else "assumed"
    result.text = f"At the motor's output shaft. Every figure is in proportion to the gain of {gain:.3f}, as {known}."
    result.figures, result.plot = shaft.figures, lambda: plots.plot_shaft(shaft, time_s, torque_nm, speed_rad_s)
    result.require("friction_nm", "look for what rubs", high=run.mounted.device.rig.friction_nm)
    return result


def timeout_result(run: BenchRun) -> Result:
    result, limit_s = Result("timeout", "The drive's command timeout"), run.mounted.device.rig.timeout_s
    faults, time_s = run.log.faults, run.log["time_s"]
    if not faults or faults[0]["fault"] not in (Fault.MOTOR_SILENT, Fault.BUS_ERROR):
        result.failures["timeout"] = (
            run.problem or "the motor never stopped answering; pull the CAN plug while torque is on"
        )
        return result
    heard_s, recording = run["heard_s"], run.recording(on_wire=True)
    lost_s = float(heard_s[time_s <= faults[0]["time_s"]][-1])
    back_s = float(min([*heard_s[heard_s > faults[0]["time_s"]][:1], time_s[-1]]))
    before_nm, during = recording.between(lost_s - _STEADY_S, lost_s).measured_nm, recording.between(lost_s, back_s)
    if len(before_nm) < 2 or len(during.sample_s) < 2 or not np.abs(before_nm).min() > 5 * spread(before_nm):
        result.failures["timeout"] = "there was no steady torque when the motor stopped answering; pull the plug later"
        return result
    # Friction holds some of the torque in a locked bench, so half is as far as it surely falls.
    dropped_s = during.sample_s[np.abs(during.measured_nm) < 0.5 * np.abs(np.median(before_nm))]
    timeout_s, watched_s = float(dropped_s[0] - lost_s) if len(dropped_s) else None, during.sample_s[-1] - lost_s
    result.text = "The time from the motor's last answer until half its torque was gone. Only the drive can end it."
    result.figures = {"timeout_s": timeout_s, "unplugged_s": float(watched_s)}
    result.plot = lambda: plots.plot_recording(recording, {"last answer": lost_s, "answers again": back_s})
    fix = "set the drive's CAN timeout with the vendor's tool, and keep a power cut-off at hand"
    result.require("timeout_s", fix, high=limit_s)
    if timeout_s is None:
        fix = fix if watched_s > limit_s else "leave the plug out for longer"
        result.failures["timeout"] = f"the motor still held its torque after {watched_s:.1f} s without commands; {fix}"
    return result
