"""How far a recording supports each figure. Uncertainties are half-widths of intervals of about 95 %."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from exo_rig.bench.analysis.dynamics import Dynamics, LagFit, Simulation, fit_both_orders, timed_part
from exo_rig.bench.analysis.recording import BenchRecording, Series, rms
from exo_rig.bench.analysis.static import Static, fit_static
from exo_runtime.body.series import correlation

_SPAN = 2.0  # standard errors
_GROUPS = 10  # stretches of a recording whose errors are taken to be independent
_STEADY_S, _STEADY_FRACTION, _COVERED_FRACTION = 0.08, 0.1, 0.7  # fractions of the command's range
_MOST_POINTS, _LONGEST_SIMULATED_S = 5000, 600.0
_OTHER_DELAY_S = 0.005
_MOST_ORDER, _COLOURED = 24, 0.3
_CLEARLY_BETTER, _AS_GOOD = 15.0, 4.0  # differences of chi squared


class SureDynamics(NamedTuple):
    dynamics: Dynamics
    gain: float  # each is that figure's uncertainty
    delay_s: float
    bandwidth_hz: float


def rests(recording: BenchRecording) -> bool:
    """Whether the command is steady for a moment at most of its sizes, so that their torques can simply be read."""
    command_nm = recording.held_nm(recording.sample_s)
    width, range_nm = max(round(_STEADY_S / recording.sample_period_s), 1), np.ptp(command_nm)
    steady = maximum_filter1d(command_nm, width) - minimum_filter1d(command_nm, width) <= _STEADY_FRACTION * range_nm
    return bool(steady.any() and np.ptp(command_nm[steady]) >= _COVERED_FRACTION * range_nm)


def static_through_lag(recording: BenchRecording, dynamics: Dynamics) -> Static:
    """For a command that never rests: against that command as the fitted delay and lag pass it on."""
    if np.ptp(recording.sample_s) > _LONGEST_SIMULATED_S:
        recording = dynamics.recording
    lagged_nm = Simulation(recording, math.inf).torque_nm(dynamics.model._replace(gain=1, offset_nm=0, friction_nm=0))
    labels = np.arange(len(lagged_nm)) // math.ceil(len(lagged_nm) / _MOST_POINTS)
    return fit_static(
        BenchRecording(recording.sample_s, lagged_nm, recording.sample_s, recording.measured_nm), labels, 0
    )


def gain_uncertainty(static: Static) -> float:
    """Ripple and drift make neighbouring errors alike, so whole stretches are left out in turn."""
    command_nm = np.clip(static.command_nm, -static.knee_nm, static.knee_nm)
    errors_nm = static.measured_nm - static.fitted_nm
    if len(errors_nm) < 3 or not np.ptp(command_nm):
        return math.inf
    limit_nm = 2 * float(np.quantile(np.abs(errors_nm), 0.95))  # the fit gave a knock no weight either
    errors_nm = np.clip(errors_nm, -limit_nm, limit_nm)
    plain = rms(errors_nm) / command_nm.std() / math.sqrt(len(errors_nm) - 2)
    slopes = []
    for group in np.array_split(np.arange(len(errors_nm)), min(_GROUPS, len(errors_nm))):
        x, y = np.delete(command_nm, group), np.delete(errors_nm, group)
        if x.std() > 0.2 * command_nm.std():
            slopes.append((x - x.mean()) @ y / (len(x) * x.var()))
    return _SPAN * max(plain, float(np.std(slopes)) * math.sqrt(len(slopes) - 1) if slopes else 0.0)


def fit_surely(recording: BenchRecording, lag_s: float, static: Static | None) -> SureDynamics:
    """Under a slow ripple, a plain fit trades lag for delay. Whitened errors keep the edges, which tell."""
    knee_nm, timed = static.knee_nm if static else math.inf, timed_part(recording, lag_s)
    simulation = Simulation(timed, knee_nm)
    models = fit_both_orders(simulation, lag_s)
    errors_nm = simulation.torque_nm(min(models, key=simulation.cost)) - timed.measured_nm
    if correlation(errors_nm[1:], errors_nm[:-1]) > _COLOURED:
        simulation.whiten(*_whitening(errors_nm))
        models = fit_both_orders(simulation, lag_s)
    first, second = (float(np.sum(simulation.errors(model) ** 2)) for model in models)
    better = (first - second) / (min(first, second) + 1e-30) * len(errors_nm)
    model, rival = models[::-1] if better > _CLEARLY_BETTER else models
    spreads = _SPAN * _standard_errors(simulation, model)
    if _AS_GOOD < better <= _CLEARLY_BETTER:  # the data leans to the other order, and does not settle it
        spreads = np.maximum(spreads, np.abs(_figures(model) - _figures(rival)))
    # Slopes cannot show a distant fit that is as good, as when a single frequency lets lag stand in for delay.
    if (less_s := min(_OTHER_DELAY_S + model.delay_s / 2, model.delay_s)) > _OTHER_DELAY_S:
        corner_hz = 1 / (1 / model.bandwidth_hz + math.tau * less_s)
        slower = LagFit(model.gain, model.offset_nm, model.friction_nm, model.delay_s - less_s, corner_hz)
        slower = simulation.refine(slower, keep_delay=True)
        own, other = (float(np.sum(simulation.errors(each) ** 2)) for each in (model, slower))
        if (other - own) * len(errors_nm) <= _CLEARLY_BETTER * own:
            spreads = np.maximum(spreads, np.abs(_figures(model) - _figures(slower)))
    spreads[1] = math.hypot(spreads[1], recording.sample_period_s / 2)  # a row does not say when in it each value was
    fitted = BenchRecording(
        recording.command_s, recording.command_nm, recording.sample_s, Simulation(recording, knee_nm).torque_nm(model)
    )
    return SureDynamics(Dynamics(model, recording, fitted), *map(float, spreads))


def _whitening(errors_nm: Series) -> tuple[Series, float]:
    """The filter that leaves what earlier errors do not predict, and the size of that."""
    order = max(min(_MOST_ORDER, len(errors_nm) // 20), 1)
    windows = np.lib.stride_tricks.sliding_window_view(errors_nm - errors_nm.mean(), order + 1)[:, ::-1]
    taps = np.r_[1, -np.linalg.lstsq(windows[:, 1:], windows[:, 0], rcond=1e-6)[0]]
    return taps, rms(windows @ taps)


def _figures(model: LagFit) -> Series:
    return np.array([model.gain, model.delay_s, model.bandwidth_hz])


def _standard_errors(simulation: Simulation, model: LagFit) -> Series:
    """Of `_figures`. A model that misses the edges errs most where it counts, so the errors are also taken singly."""
    size_nm = float(simulation.recording.measured_nm.std())
    steps = [1e-3 * model.gain + 1e-9, 1e-3 * size_nm, 1e-3 * size_nm, 1e-4, 1e-2 * model.corner_hz, 1e-2]
    moved = [
        model._replace(**{name: value + step}) for name, value, step in zip(model._fields, model, steps, strict=True)
    ]
    moved = moved if model.damping_ratio else moved[:-1]
    errors = simulation.errors(model)
    slopes = np.column_stack([simulation.errors(each) - errors for each in moved])
    sizes = np.linalg.norm(slopes, axis=0) + 1e-12
    effects = np.column_stack([_figures(each) - _figures(model) for each in moved]) / sizes
    inverse = np.linalg.inv((slopes / sizes).T @ (slopes / sizes) + 1e-12 * np.eye(len(moved)))
    plain = rms(errors) * np.sqrt(np.abs(np.einsum("ij,jk,ik->i", effects, inverse, effects)))
    return np.asarray(np.maximum(plain, np.linalg.norm(effects @ inverse @ (slopes / sizes).T * errors, axis=1)))
