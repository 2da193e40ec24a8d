"""What each gait-based preset delivered to the virtual wearer, against the torque that SciPy calculates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from exo_rig.benchmarks.gait_tracking import LEARNING_STRIDES, LEAST_CUT, MOST_ERROR, stride_errors
from exo_rig.demo.gait_reference import cyclic_spline_nm, gait_of
from exo_rig.reports.page import PageSection
from exo_runtime.readers.log import Log
from exo_training.plotting import draw, label, panels

Series = NDArray[np.float64]
Checked = tuple[PageSection, dict[str, Any]]
_MOST_DIRECT_ERROR = 0.06  # of the peak: the virtual motor has lag, friction and a gain error
_MOST_IN_SWING = 0.02  # of the peak, RMS


@dataclass(frozen=True)
class GaitRun:
    log: Log
    trace: Mapping[str, Series]
    references_nm: Mapping[str, Series]

    def truth(self, name: str) -> Series:
        """A signal of the virtual hardware, at each logged tick."""
        at_s = self.log.header["started_monotonic_s"] + self.log["time_s"]
        return np.asarray(np.interp(at_s, self.trace["time_s"], self.trace[name]))

    def delivered_nm(self, joint: str) -> Series:
        return self.truth(f"{joint}_torque_nm")

    def errors(self, joint: str, torque_nm: Series) -> Series:
        """RMS from the target in each assisted stride, as a fraction of its peak. The target is checked by itself."""
        return stride_errors(gait_of(self.log, joint, "strides"), self.log[f"{joint}_target_nm"], torque_nm).whole

    def draw_stride(self, axes: Axes, joint: str, which: int, title: str, series: Mapping[str, Series]) -> None:
        """`which` counts the assisted strides from 0."""
        strides = gait_of(self.log, joint, "strides")
        assisted = np.unique(strides[np.abs(self.references_nm[joint]) > 1])
        rows = strides == assisted[min(which, len(assisted) - 1)]
        lines = {"calculated": self.references_nm[joint], **series}
        draw(axes, 100 * gait_of(self.log, joint, "phase")[rows], {name: nm[rows] for name, nm in lines.items()})
        label(axes, title, "% of stride", "Nm")


def _hip(run: GaitRun) -> Checked:
    figure, (modes, stride) = panels(2, height_in=3)
    phase, joint = np.linspace(0, 1, 200), run.log.joints[-1]
    for name, mode in run.log.header["device"]["controller"]["modes"].items():
        modes.plot(100 * phase, cyclic_spline_nm(mode["hip"], phase), label=name)
    modes.legend(fontsize=8, frameon=False)
    label(modes, "The spline of each mode", "% of stride", "Nm, flexion positive")
    run.draw_stride(stride, joint, 6, joint, {"delivered": run.delivered_nm(joint)})
    figures = {name: {"error": float(np.median(run.errors(name, run.delivered_nm(name))))} for name in run.log.joints}
    table = [("Joint", "RMS error of the median stride"), *((name, f"{f['error']:.1%}") for name, f in figures.items())]
    text = f"The torque at the virtual hips must follow its target within {_MOST_DIRECT_ERROR:.0%} of the peak, RMS."
    passed = all(found["error"] < _MOST_DIRECT_ERROR for found in figures.values())
    return PageSection("Hip splines", text, table, [figure], passed), figures


def _knee(run: GaitRun) -> Checked:
    figure, (tracked, felt) = panels(2, height_in=3)
    log, (joint,) = run.log, run.log.joints
    reported_nm, interaction_nm = log[f"{joint}_reported_nm"], log[f"{joint}_interaction_nm"]
    run.draw_stride(tracked, joint, 3, "The PID", {"motor's": reported_nm})
    run.draw_stride(felt, joint, 3, "At the leg", {"interaction": interaction_nm})
    on = gait_of(log, joint, "share") == 1
    found = {
        "tracking_error": float(np.median(run.errors(joint, reported_nm))),
        "error": float(np.median(run.errors(joint, run.delivered_nm(joint)))),
        "interaction_rms_nm": float(np.sqrt(np.mean(interaction_nm[on] ** 2))),
        "gauge_error_nm": float(np.median(np.abs(interaction_nm - run.delivered_nm(joint))[on])),
    }
    table = [
        ("Measure", "Found", "Limit"),
        ("Motor torque against the spline, RMS error", f"{found['tracking_error']:.1%}", f"{MOST_ERROR:.0%}"),
        ("Torque on the leg against the spline, RMS error", f"{found['error']:.1%}", f"{_MOST_DIRECT_ERROR:.0%}"),
        ("Logged interaction torque, RMS", f"{found['interaction_rms_nm']:.2f} Nm", ""),
        ("Its median error from the true torque", f"{found['gauge_error_nm']:.3f} Nm", "0.15 Nm"),
    ]
    passed = found["tracking_error"] < MOST_ERROR and found["error"] < _MOST_DIRECT_ERROR
    text = "Flexion is negative. Errors are those of the median stride, as fractions of its peak."
    return PageSection("Knee spline and PID", text, table, [figure], passed and found["gauge_error_nm"] < 0.15), {
        joint: found
    }


def _ankle(run: GaitRun) -> Checked:
    figure, (first, learnt, curve, slack) = panels(4, height_in=2.6)
    log, figures, passed = run.log, {}, True
    table: list[tuple[str, ...]] = [
        ("Joint", "First stride", "Strides 16 to 20", "RMS in swing", "Most dorsiflexion sent, Nm")
    ]
    for joint in log.joints:
        delivered_nm = run.delivered_nm(joint)
        errors = run.errors(joint, delivered_nm)
        swing = run.truth(f"{joint.partition('_')[0]}_insole_force_y_n") < 1
        found = figures[joint] = {
            "first_error": float(errors[0]),
            "error": float(np.median(errors[:LEARNING_STRIDES][-5:])),
            "in_swing": float(np.sqrt(np.mean(delivered_nm[swing] ** 2)) / np.abs(run.references_nm[joint]).max()),
            "pushed_nm": float(log[f"{joint}_sent_nm"].max()),
        }
        passed &= found["error"] < min(MOST_ERROR, found["first_error"] / LEAST_CUT)
        passed &= found["in_swing"] < _MOST_IN_SWING and found["pushed_nm"] <= 0
        table.append((joint, *(f"{value:.1%}" for value in list(found.values())[:3]), f"{found['pushed_nm']:g}"))
        curve.plot(np.arange(1, len(errors) + 1), 100 * errors, marker=".", label=joint)
    curve.legend(fontsize=8, frameon=False)
    curve.set_ylim(bottom=0)
    label(curve, "Learning", "assisted stride", "RMS error, % of peak")
    run.draw_stride(first, joint, 0, "First stride", {"delivered": delivered_nm})
    run.draw_stride(learnt, joint, LEARNING_STRIDES - 1, "Stride 20", {"delivered": delivered_nm})
    rows = np.abs(log["time_s"] - log["time_s"][-1] / 2) < 1.1
    draw(
        slack,
        log["time_s"][rows],
        {"ankle": log[f"{joint}_encoder_rad"][rows], "drum": log[f"{joint}_angle_rad"][rows]},
    )
    label(slack, "Slack and stretch", "time, s", "rad, dorsiflexion positive")
    text = (
        f"The true torque through the compliant cable. Iterative learning control must cut its RMS error "
        f"{LEAST_CUT:g} times, to under "
        f"{MOST_ERROR:.0%} of the peak, within {LEARNING_STRIDES} strides. In swing the cable must be slack: under "
        f"{_MOST_IN_SWING:.0%} of the peak. Plantarflexion is negative."
    )
    return PageSection("Ankle torque and iterative learning control", text, table, [figure], passed), figures


DELIVERY: Mapping[str, Callable[[GaitRun], Checked]] = {"hip": _hip, "knee": _knee, "ankle": _ankle}
