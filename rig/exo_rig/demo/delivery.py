"""Whether the torque that reached the virtual motors is the one that the control law calls for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from exo_rig.demo import reference
from exo_rig.reports.page import PageSection
from exo_runtime.contracts.model import Model
from exo_runtime.errors import CheckError
from exo_runtime.readers.log import Log
from exo_runtime.safety.guard import State
from exo_training.plotting import draw, label, panels

Series = NDArray[np.float64]
_SETTLE_S = 0.7  # after the ramp, for each leg's torque scale to reach 1
_SHIFTS_S = np.arange(-0.06, 0.0601, 0.0005)
_MOST_ERROR, _MOST_GAIN_ERROR, _MOST_DELAY_S = 0.03, 0.02, 0.003
_SHOWN_S = 3.0


class TorqueFit(NamedTuple):
    gain: float  # negative if the sign is wrong
    delay_s: float
    rms_error_nm: float
    rms_nm: float

    @property
    def passed(self) -> bool:
        small = self.rms_error_nm <= _MOST_ERROR * self.rms_nm + 0.01  # a frame's torque has steps of 9 mNm
        return small and abs(self.gain - 1) <= _MOST_GAIN_ERROR and abs(self.delay_s) <= _MOST_DELAY_S


def full_torque_rows(log: Log) -> NDArray[np.bool_]:
    on, time_s = log["guard_state"] == State.ON, log["time_s"]
    rows = on & (time_s >= time_s[on.argmax()] + log.header["device"]["guard"]["ramp_s"] + _SETTLE_S)
    if rows.sum() < log.rate_hz / 2:
        faults = "; ".join(fault["message"] for fault in log.faults)
        raise CheckError(f"{log.path}: the run never reached full torque; {faults or 'run it for longer'}")
    return np.asarray(rows)


def agreement(log: Log, trace: Mapping[str, Series], joint: str, reference_nm: Series) -> TorqueFit:
    """Between the reference and what the motor decoded from the wire, in the middle of each tick."""
    rows = full_torque_rows(log)
    middle_s = log.header["started_monotonic_s"] + log["time_s"][rows] + 0.5 / log.rate_hz
    expected_nm = reference_nm[rows]

    def at_motor_nm(shift_s: float) -> Series:
        latest = np.searchsorted(trace["time_s"], middle_s + shift_s, "right") - 1  # a command holds until the next
        return np.asarray(trace[f"{joint}_commanded_nm"][latest])

    errors_nm = np.array([np.sqrt(np.mean((at_motor_nm(shift_s) - expected_nm) ** 2)) for shift_s in _SHIFTS_S])
    # A held command fits equally well over most of its tick, so take the middle of the best fits.
    delay_s = float(np.median(_SHIFTS_S[errors_nm <= errors_nm.min() * 1.5 + 1e-3]))
    seen_nm = at_motor_nm(min(max(delay_s, 0.0), _MOST_DELAY_S))  # a delay within its own limit is no error of size
    gain = float(seen_nm @ expected_nm / (expected_nm @ expected_nm))
    return TorqueFit(gain, delay_s, *(float(np.sqrt(np.mean(x**2))) for x in (seen_nm - expected_nm, expected_nm)))


def delivery_sections(
    log: Log, trace: Mapping[str, Series], model: Model | None
) -> tuple[list[PageSection], dict[str, Any]]:
    """Of the moment controller, or with no model of the spring."""
    references_nm = reference.moment_torques_nm(log, model) if model else reference.spring_torques_nm(log)
    found = {joint: agreement(log, trace, joint, reference_nm) for joint, reference_nm in references_nm.items()}
    rows, time_s = full_torque_rows(log), log["time_s"]
    shown = rows & (time_s <= time_s[rows][0] + _SHOWN_S)
    figure, axes = panels(len(found))
    for (joint, reference_nm), each in zip(references_nm.items(), axes, strict=True):
        at_s = log.header["started_monotonic_s"] + time_s[shown]
        measured_nm = np.interp(at_s, trace["time_s"], trace[f"{joint}_torque_nm"])
        series = {
            "calculated": reference_nm[shown],
            "wanted": log[f"{joint}_wanted_nm"][shown],
            "measured": measured_nm,
        }
        draw(each, time_s[shown], series)
        label(each, joint, "time, s", "Nm")
    table = [("Joint", "RMS torque, Nm", "RMS error, Nm", "Gain", "Delay, ms")]
    table += [
        (joint, f"{fit.rms_nm:.2f}", f"{fit.rms_error_nm:.3f}", f"{fit.gain:.3f}", f"{fit.delay_s * 1e3:.1f}")
        for joint, fit in found.items()
    ]
    text = (
        "The commands that the virtual motors decoded from the wire, against a separate float64 calculation from the "
        f"logged inputs. They must agree within {_MOST_ERROR:.0%} RMS, {_MOST_GAIN_ERROR:.0%} in gain and "
        f"{_MOST_DELAY_S * 1e3:g} ms. Measured is what the shafts then delivered, with lag, friction and a gain error."
    )
    passed = all(fit.passed for fit in found.values())
    figures = {"torque": {joint: fit._asdict() for joint, fit in found.items()}}
    return [PageSection("Wanted against measured torque", text, table, [figure], passed)], figures
