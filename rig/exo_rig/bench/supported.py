"""The figures of a recording that was not made for our tests: each with its uncertainty, or not at all."""

import math
from typing import NamedTuple

from exo_rig.bench import describe
from exo_rig.bench.analysis.confidence import SureDynamics, fit_surely, gain_uncertainty, rests, static_through_lag
from exo_rig.bench.analysis.dynamics import liveliest
from exo_rig.bench.analysis.recording import BenchRecording
from exo_rig.bench.analysis.static import Labels, Static, fit_static
from exo_rig.bench.analysis.steps import find_steps
from exo_rig.bench.results import Result

_WORST_FIT_FRACTION = 0.3  # of the torque's standard deviation
# A figure is given only if its uncertainty is under these fractions of it.
_GAIN_FRACTION, _DELAY_FRACTION, _BANDWIDTH_FRACTION = 0.2, 0.5, 0.5
_FINE_DELAY_S = 0.01  # or, for a delay, under this
_WHOLE_MS_S = 0.002  # with more uncertainty than this, fractions of a millisecond mean nothing


class Supported(NamedTuple):
    results: list[Result]
    notes: list[str]


def supported_results(recording: BenchRecording, labels: Labels, lag_s: float) -> Supported:
    """Each analysis that the command excites. The two torques must have the same sign."""
    notes: list[str] = []
    lively, resting = liveliest(recording), rests(recording)
    static, fit_spread = fit_static(recording, labels, lag_s), 0.0
    fit = fit_surely(lively, lag_s, static if resting else None) if lively else None
    if not resting and lively and fit and _fits(fit) and fit.gain < _GAIN_FRACTION * fit.dynamics.model.gain:
        static = static_through_lag(recording, fit.dynamics)
        fit = fit_surely(lively, lag_s, static) if static.saturation_nm else fit
        fit_spread = fit.gain
        notes.append("The command is never steady at high torque, so the gain allows for the fitted delay and lag.")
    elif not resting:
        notes.append("The command is never steady at high torque, so the gain holds only for equally fast commands.")

    results = [_static_result(static, fit_spread, notes)]
    if steps := find_steps(recording, rippling=True):
        results.append(describe.steps_result(recording, steps))
    if fit:
        results.append(_dynamics_result(fit, notes))
    text = "Measured minus commanded torque in each row, with no gain correction."
    results.append(describe.tracking_result("tracking", recording, recording.held_nm(recording.sample_s), text))
    return Supported(results, notes)


def _fits(fit: SureDynamics) -> bool:
    return bool(fit.dynamics.error_nm <= _WORST_FIT_FRACTION * fit.dynamics.recording.measured_nm.std())


def _static_result(static: Static, fit_spread: float, notes: list[str]) -> Result:
    result, spread = describe.static_result("static", static), max(gain_uncertainty(static), fit_spread)
    if not spread <= _GAIN_FRACTION * abs(static.gain):
        notes.append("The torque is too scattered to give a gain; record a slow ramp, or longer steps.")
        result.figures = dict.fromkeys(result.figures)
        return result
    result.uncertainty["gain"] = spread
    if static.saturation_nm is not None:
        notes.append(
            f"The torque saturates at {static.saturation_nm:.2f} Nm, from a command of {static.knee_nm:.2f} Nm."
        )
        result.uncertainty["saturation_nm"] = static.plateau_spread_nm
    return result


def _dynamics_result(fit: SureDynamics, notes: list[str]) -> Result:
    result, model = describe.dynamics_result("dynamics", fit.dynamics), fit.dynamics.model
    if not _fits(fit):
        notes.append("No delay and lag fit this recording, so neither is given.")
        return Result("dynamics", result.title, notes[-1])
    if fit.delay_s > _WHOLE_MS_S:
        result.figures["delay_s"] = round(model.delay_s, 3)
    limits = {
        "delay_s": (fit.delay_s, max(_DELAY_FRACTION * model.delay_s, _FINE_DELAY_S)),
        "bandwidth_hz": (fit.bandwidth_hz, _BANDWIDTH_FRACTION * model.bandwidth_hz),
    }
    for name, (spread, most) in limits.items():
        if result.figures[name] is not None and math.isfinite(spread) and spread <= most:
            result.uncertainty[name] = spread
        elif result.figures[name] is not None:
            notes.append(f"The recording is too noisy or too slow to give the {name.split('_')[0]}; record a chirp.")
            result.figures |= dict.fromkeys([name, "damping_ratio"])
    return result
