"""Delay and bandwidth, from a model fitted in time: delay ─▶ first- or second-order lag ─▶ gain ─▶ friction.

Phase alone cannot tell delay from lag, and friction lowers the gain of a small sine, so neither is read off a Bode
plot. The model is driven by the commands as they were held, and is compared at the very times of the samples.
"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm
from scipy.optimize import least_squares
from scipy.signal import lfilter

from exo_rig.bench.analysis.recording import BenchRecording, Series, play, rms
from exo_rig.bench.analysis.static import Static

_STEP_S = 0.0005
_LEAD_S = 1.0  # simulated before the first sample; no delay is longer
_CORNER_RANGE_HZ = (0.2, 1000.0)
_QUICK_S, _QUICK_FRACTION = 0.04, 0.08  # a fast command moves by this fraction of its range in this time
_LONGEST_S = 12.0  # of a long recording
_LEAST_TIMED_FRACTION, _FEWEST_SAMPLES = 0.3, 20
_SECOND_ORDER_COST = 0.6  # of the first order's, under which the second is believed
_BANDS, _LINES_PER_BAND = 28, 6
_LEAST_FRACTION = 0.1  # of the strongest band's excitation


class LagFit(NamedTuple):
    gain: float
    offset_nm: float
    friction_nm: float
    delay_s: float
    corner_hz: float  # the natural frequency, in the second order
    damping_ratio: float = 0.0  # 0 for the first order

    @property
    def bandwidth_hz(self) -> float:
        """At -3 dB."""
        shape = 1 - 2 * self.damping_ratio**2
        return self.corner_hz * (math.sqrt(shape + math.hypot(shape, 1)) if self.damping_ratio else 1.0)

    def response(self, frequency_hz: Series) -> NDArray[np.complex128]:
        """Without friction."""
        s = 1j * frequency_hz / self.corner_hz
        lag = 1 + 2 * self.damping_ratio * s + s**2 if self.damping_ratio else 1 + s
        return np.asarray(self.gain * np.exp(-1j * math.tau * frequency_hz * self.delay_s) / lag)


@dataclass(frozen=True, eq=False)
class Dynamics:
    model: LagFit
    recording: BenchRecording
    fitted: BenchRecording  # with the model's torque in place of the measured

    @property
    def error_nm(self) -> float:
        return rms(self.fitted.measured_nm - self.recording.measured_nm)

    @property
    def figures(self) -> dict[str, float | None]:
        model = self.model
        shown = model.bandwidth_hz * self.recording.sample_period_s < 1  # a faster lag is over between two samples
        figures = {"delay_s": model.delay_s, "bandwidth_hz": model.bandwidth_hz if shown else None}
        return {**figures, "damping_ratio": model.damping_ratio or None, "fit_error_nm": self.error_nm}


class Simulation:
    def __init__(self, recording: BenchRecording, knee_nm: float) -> None:
        self.recording = recording
        self._grid_s = np.arange(recording.command_s[0] - _LEAD_S / 4, recording.sample_s[-1] + 2 * _STEP_S, _STEP_S)
        self._edges_s = np.r_[self._grid_s[0] - _LEAD_S, recording.command_s[1:], self._grid_s[-1] + _LEAD_S]
        self._area_nm_s = np.r_[0, np.cumsum(np.clip(recording.command_nm, -knee_nm, knee_nm) * np.diff(self._edges_s))]
        self._scale_nm = 0.01 * float(recording.measured_nm.std()) + 1e-9
        self._taps = np.ones(1)

    def whiten(self, taps: Series, noise_nm: float) -> None:
        """From now on the errors pass this filter, which leaves about `noise_nm` of them."""
        self._taps, self._scale_nm = taps, 3 * noise_nm + 1e-3 * self._scale_nm

    def torque_nm(self, model: LagFit) -> Series:
        # The mean command over each step, which moves smoothly with the delay.
        command_nm = np.diff(np.interp(self._grid_s - model.delay_s, self._edges_s, self._area_nm_s)) / _STEP_S
        lagged_nm = command_nm[0] + np.asarray(lfilter(*_filter(model), command_nm - command_nm[0]), np.float64)
        delivered_nm = play(model.gain * lagged_nm, model.friction_nm) + model.offset_nm
        return np.asarray(np.interp(self.recording.sample_s, self._grid_s[1:], delivered_nm))

    def errors(self, model: LagFit) -> Series:
        return np.convolve(self.torque_nm(model) - self.recording.measured_nm, self._taps, "valid") / self._scale_nm

    def cost(self, model: LagFit) -> float:
        return float(np.sum(np.hypot(1, self.errors(model)) - 1))

    def refine(self, start: LagFit, keep_delay: bool = False) -> LagFit:
        count, size_nm = 6 if start.damping_ratio else 5, float(self.recording.measured_nm.std()) + 1e-7
        low = np.array([0, -np.inf, 0, -0.05, _CORNER_RANGE_HZ[0], 0.01])[:count]
        high = np.array([np.inf, np.inf, 2 * size_nm, _LEAD_S, _CORNER_RANGE_HZ[1], 5])[:count]
        if keep_delay:
            low[3], high[3] = start.delay_s - 1e-5, start.delay_s + 1e-5
        scales = np.array([1, size_nm, size_nm, 0.01, start.corner_hz, 1])[:count]

        def errors(values: Series) -> Series:
            return self.errors(LagFit(*values))

        # Soft, since a late tick or sample leaves a few large errors that say nothing of the motor.
        found = least_squares(
            errors,
            np.clip(start[:count], low + 1e-6, high - 1e-6),
            bounds=(low, high),
            x_scale=scales,
            loss="soft_l1",
            ftol=1e-6,
            max_nfev=40,
        )
        return LagFit(*map(float, found.x))


def _filter(model: LagFit) -> tuple[list[float], list[float]]:
    """From a command that is held for a step to the torque at its end, exactly."""
    turn = math.tau * model.corner_hz * _STEP_S
    if not model.damping_ratio:
        return [-math.expm1(-turn)], [1.0, -math.exp(-turn)]
    (a, b, first), (c, d, second), _ = expm(turn * np.array([[0, 1, 0], [-1, -2 * model.damping_ratio, 1], [0, 0, 0]]))
    return [first, b * second - d * first], [1.0, -a - d, a * d - b * c]


def liveliest(recording: BenchRecording) -> BenchRecording | None:
    """The stretch in which the command changes most, if it ever changes fast enough to show a delay."""
    at_s, span_nm = recording.sample_s, np.ptp(recording.command_nm)
    if recording.sample_period_s > _QUICK_S or not np.ptp(at_s) > _QUICK_S * 10:
        return None
    changes_nm = np.abs(recording.held_nm(at_s) - recording.held_nm(at_s - _QUICK_S))
    activity = np.r_[0, np.cumsum(changes_nm * (changes_nm >= _QUICK_FRACTION * span_nm))]
    totals = activity[np.searchsorted(at_s, at_s + _LONGEST_S - _LEAD_S)] - activity[:-1]
    start_s = at_s[np.flatnonzero(totals >= 0.999 * totals.max())[-1]] - _LEAD_S / 2
    part = recording.between(start_s, start_s + _LONGEST_S)
    enough = totals.max() and min(len(part.sample_s), len(part.command_s)) >= _FEWEST_SAMPLES
    return part if enough and np.ptp(part.measured_nm) and np.ptp(part.command_nm) else None


def fit_dynamics(
    recording: BenchRecording, lag_s: float, static: Static | None, late_s: Series | None = None
) -> Dynamics:
    """`lag_s` is a guess at delay and lag together. The two torques must have the same sign.

    Samples at the times `late_s` came somewhat earlier than they say, and are left out if there are enough others.
    """
    knee_nm = static.knee_nm if static else math.inf
    simulation = Simulation(timed_part(recording, lag_s, late_s), knee_nm)
    first, second = fit_both_orders(simulation, lag_s)
    model = second if simulation.cost(second) < _SECOND_ORDER_COST * simulation.cost(first) else first
    return Dynamics(model, recording, replace(recording, measured_nm=Simulation(recording, knee_nm).torque_nm(model)))


def timed_part(recording: BenchRecording, lag_s: float, late_s: Series | None = None) -> BenchRecording:
    """The samples that a model is compared with."""
    timed = ~np.isin(recording.sample_s, [] if late_s is None else late_s)
    timed |= timed.mean() < _LEAST_TIMED_FRACTION
    # What friction holds at the start is unknown, until the command has moved.
    moved_s = recording.command_s[np.argmax(recording.command_nm != recording.command_nm[0])] + lag_s
    if np.count_nonzero(later := timed & (recording.sample_s > moved_s)) >= _FEWEST_SAMPLES:
        timed = later
    return recording.keeping(timed)


def fit_both_orders(simulation: Simulation, lag_s: float) -> tuple[LagFit, LagFit]:
    recording = simulation.recording
    gain = float(recording.measured_nm.std() / recording.command_nm.std())
    guess = LagFit(gain, 0.0, 0.02 * float(recording.measured_nm.std()), 0.0, 1.0)
    lag_s = max(lag_s, 0.002)
    splits = ((share * lag_s, 1 / (math.tau * (1 - share) * lag_s)) for share in (0.0, 0.3, 0.6, 0.8, 0.9, 0.97))
    starts = [guess._replace(delay_s=delay_s, corner_hz=corner_hz) for delay_s, corner_hz in splits]
    first = simulation.refine(min(starts, key=simulation.cost))

    whole_s = first.delay_s + 1 / (math.tau * first.corner_hz)
    starts = [
        first._replace(delay_s=max(whole_s - late / (math.tau * hz), 0.0), corner_hz=hz, damping_ratio=damping)
        for hz, (damping, late) in itertools.product(np.geomspace(3, 200, 16), ((0.2, 1.0), (0.7, 1.4), (1.5, 3.0)))
    ]
    return first, simulation.refine(min(starts, key=simulation.cost))


class FrequencyResponse(NamedTuple):
    frequency_hz: Series
    ratio: NDArray[np.complex128]  # measured over commanded


def frequency_response(recording: BenchRecording) -> FrequencyResponse:
    """Measured with no model, in the bands that the command excites, up to half the slower of the two rates."""
    command_s, sample_s = recording.command_s, recording.sample_s
    slower_s = max(recording.sample_period_s, float(np.median(np.diff(command_s))))
    lines_hz = np.geomspace(2 / np.ptp(command_s), 0.45 / slower_s, _BANDS * _LINES_PER_BAND)
    # Each less the level that it starts from, so that the start of the recording is no step.
    changes_nm = np.diff(recording.command_nm, prepend=recording.command_nm[0])
    changes_nm[-1] -= changes_nm.sum()
    areas_nm_s = (recording.measured_nm - recording.measured_nm[0]) * np.gradient(sample_s)
    rates = -1j * math.tau * lines_hz
    # A held command is a sum of steps, whose transform is exact.
    command = np.array([changes_nm @ np.exp(rate * command_s) / -rate for rate in rates]).reshape(_BANDS, -1)
    measured = np.array([areas_nm_s @ np.exp(rate * sample_s) for rate in rates]).reshape(_BANDS, -1)
    power = np.sum(np.abs(command) ** 2, axis=1)
    centres_hz = np.sum(np.abs(command) ** 2 * lines_hz.reshape(_BANDS, -1), axis=1) / power
    # A logarithmic chirp is even over the bands in the first measure, and a step in the second.
    excited = np.any(
        [size >= _LEAST_FRACTION * size.max() for size in (power * centres_hz, power * centres_hz**2)], axis=0
    )
    return FrequencyResponse(centres_hz[excited], (np.sum(measured * command.conj(), axis=1) / power)[excited])
