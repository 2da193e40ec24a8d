"""The demo's run in real time, over real ports. It judges whether the loop kept time, and not the control law."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from exo_rig.demo.delivery import Series
from exo_rig.demo.running import Judged
from exo_rig.reports.page import PageSection
from exo_rig.reports.run import timing_section
from exo_rig.virtual import Scene, VirtualExoskeleton
from exo_rig.virtual.hold_ups import LONGEST_PAUSE_S, MOST_MISSED, Witness
from exo_rig.virtual.simulation import CrashError, KilledError, run_apart
from exo_runtime.command import progress
from exo_runtime.contracts.faults import Fault
from exo_runtime.device.bundle import Bundle
from exo_runtime.errors import CheckError
from exo_runtime.readers.log import Log, read_log

TITLE = "Timing in real time"
Verdict = Literal["passed", "failed", "inconclusive"]
_OF_LATENESS = (Fault.LOOP_STALLED, Fault.LOOP_OVERLOADED, Fault.WATCHDOG_LOST, Fault.MOTOR_SILENT, Fault.SENSOR_SILENT)
_NEVER_OF_LATENESS = (Fault.SOFTWARE_ERROR, Fault.NOT_FINITE)
_LEAST_IDLE = 0.1  # of the cores' time
_LEAST_EXPLAINED = 0.25  # of the time that the loop lost
_STEP_NM = 0.01  # of the torque in a frame


@dataclass(frozen=True)
class Load:
    """What the computer was seen to do, apart from the loop."""

    idle: float
    lost_s: float
    longest_pause_s: float

    def describe(self) -> str:
        lost = f"{self.lost_s * 1e3:.0f} ms in pauses of up to {self.longest_pause_s * 1e3:.0f} ms"
        return f"its cores were idle for {self.idle:.0%} of the time, and it lost {lost}"


def verdict_on(load: Load, faults: Sequence[str], missed_s: float, seconds: float, stall_s: float) -> Verdict:
    """A busy computer excuses only what it can have caused. A loop that was killed has the fault `loop_stalled`."""
    crowded = load.idle < _LEAST_IDLE
    if not faults:
        if missed_s <= MOST_MISSED * seconds:
            return "passed"
        explained = crowded or load.lost_s >= _LEAST_EXPLAINED * missed_s
    elif faults[0] in _NEVER_OF_LATENESS:
        explained = False
    elif faults[0] in _OF_LATENESS:
        explained = crowded or load.longest_pause_s >= _LEAST_EXPLAINED * stall_s
    else:  # after a pause, the virtual sensors may describe no body
        explained = load.longest_pause_s > LONGEST_PAUSE_S
    return "inconclusive" if explained else "failed"


def check_timing(bundle: Bundle, scene: Scene, seconds: float, path: Path) -> Judged:
    progress(f"== running for {seconds:.0f} s in real time, over real ports")
    device = bundle.device
    ran: dict[str, Any] = {"ticks": 0, "missed_ticks": 0, "lateness_us": {}}
    path.unlink(missing_ok=True)
    with VirtualExoskeleton(bundle.device_text, scene) as exoskeleton:
        with Witness(1 / device.rate_hz) as witness:
            try:
                ran = run_apart(exoskeleton, bundle.folder, path, seconds)
            except CheckError as error:
                ran["faults"] = [{"time_s": 0.0, "fault": _fault_behind(error), "message": str(error)}]
        trace = exoskeleton.trace()
    longest_pause_s = max(witness.longest_pause_s, float(np.diff(trace["time_s"]).max()))
    load, missed_s = Load(witness.idle, witness.lost_s, longest_pause_s), ran["missed_ticks"] / device.rate_hz
    verdict = verdict_on(load, [each["fault"] for each in ran["faults"]], missed_s, seconds, device.guard.stall_s)
    figures = {key: ran[key] for key in ("ticks", "missed_ticks", "lateness_us", "faults")}
    figures |= {"clock": "real", "timing": verdict} | (
        {"held_up": load.describe()} if verdict == "inconclusive" else {}
    )
    log = read_log(path) if ran["ticks"] else None
    section = replace(
        timing_section(log) if log else PageSection(TITLE),
        title=TITLE,
        text=_account(figures, load),
        passed=None if verdict == "inconclusive" else verdict == "passed",
        inconclusive=verdict == "inconclusive",
    )
    return [section, *([_arrival_section(bundle, log, trace)] if log else [])], figures


def _fault_behind(error: CheckError) -> Fault:
    if isinstance(error, KilledError):
        return Fault.LOOP_STALLED
    return Fault.SOFTWARE_ERROR if isinstance(error, CrashError) else Fault.SENSORS_DISAGREE  # while the pose was taken


def _account(figures: Mapping[str, Any], load: Load) -> str:
    due = figures["ticks"] + figures["missed_ticks"]
    text = f"The loop missed {figures['missed_ticks']:,} of its {due:,} ticks, and may miss {MOST_MISSED:.0%}."
    if figures["faults"]:
        text = f"The run met a fault: {figures['faults'][0]['message']}."
    if figures["timing"] == "inconclusive":
        return f"{text} This computer was too busy to tell why: {load.describe()}. Stop other programs, and try again."
    if figures["timing"] == "failed":
        return f"{text} This computer's load does not explain that: {load.describe()}."
    return text


def unsent_nm(sent: tuple[Series, Series], heard: tuple[Series, Series]) -> float | None:
    """The first torque that a motor received and the loop had not sent, in that order. Each is (times, torques).

    However late a command comes, it passes, so no load can fail this or excuse it.
    """
    (sent_s, sent_nm), row = sent, 0
    for heard_s, heard_nm in zip(*heard, strict=True):
        if abs(heard_nm) > _STEP_NM:
            fits = np.abs(sent_nm[row : np.searchsorted(sent_s, heard_s, "right")] - heard_nm) <= _STEP_NM
            if not fits.any():
                return float(heard_nm)
            row += int(fits.argmax())
    return None


def _arrival_section(bundle: Bundle, log: Log, trace: Mapping[str, Series]) -> PageSection:
    title, sent_s = "Commands over real ports", log.header["started_monotonic_s"] + log["time_s"]
    sent_any = heard_any = False
    for name, joint in bundle.device.joints.items():
        sent_nm = log[f"{name}_command_nm"]
        heard_nm = trace[f"{name}_commanded_nm"] / (joint.motor.direction * joint.gearing)
        if (wrong_nm := unsent_nm((sent_s, sent_nm), (trace["time_s"], heard_nm))) is not None:
            return PageSection(
                title, f"{name}'s motor received {wrong_nm:.2f} Nm, which the loop had not sent.", passed=False
            )
        sent_any |= bool(np.abs(sent_nm).max() > 2 * _STEP_NM)
        heard_any |= bool(np.abs(heard_nm).max() > _STEP_NM)
    if not sent_any:
        return PageSection(title, "The run in real time gave no torque.", inconclusive=True)
    text = "Each torque that a virtual motor decoded must be one that the loop had logged, and in the same order."
    return PageSection(title, text, passed=heard_any)
