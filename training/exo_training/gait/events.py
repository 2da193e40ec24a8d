"""Where heel strike lies in a phase that counts from something else, since the controllers count from heel strike."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from exo_runtime.contracts import signals
from exo_runtime.contracts.gait_model import PhaseZero
from exo_training.data import Trial
from exo_training.data.streams import Doubles
from exo_training.gait.labels import HIP, heel_strikes_s, hip_extensions_s
from exo_training.gait.recordings import GaitRecording

USUAL_STRIKE_PHASE = 0.47  # after peak hip extension, in level walking
_UPWARD = signals.CHANNELS["pelvis_imu_accel_y"]
_JOLT_LAG = 0.07  # of a stride, from heel strike to the pelvis's largest upward acceleration
_EARLIEST_JOLT = 0.35  # each step has a jolt; this leg's is in the half stride from here
_BINS = 25  # in a step
_FEWEST_EVENTS, _FEWEST_JOLT_S = 5, 10.0
_NEAR, _LEAST_AGREEMENT = 0.12, 0.6


def _mean_phase(phases: Sequence[float]) -> float | None:
    """None if they are too few, or disagree."""
    if len(phases) < _FEWEST_EVENTS:
        return None
    mean = np.exp(2j * np.pi * np.array(phases)).mean()
    return float(np.angle(mean) / (2 * np.pi) % 1) if abs(mean) > _LEAST_AGREEMENT else None


def _near(phase: float | None, place: float) -> bool:
    return phase is not None and abs((phase - place + 0.5) % 1 - 0.5) < _NEAR


class Events:
    """Gathers the labelled phases at which things happen."""

    def __init__(self) -> None:
        self._strikes: dict[str, list[float]] = defaultdict(list)  # by mode
        self._extensions: list[float] = []
        self._jolts: dict[str, Doubles] = defaultdict(lambda: np.zeros((3, _BINS)))  # sum, count, seconds

    def add(self, trial: Trial, recording: GaitRecording, mass_kg: float) -> None:
        upward = trial.signal(_UPWARD, "right") if trial.has(_UPWARD, "right") else None
        for side, phase in zip(signals.SIDES, recording.phase, strict=True):
            if (strikes_s := heel_strikes_s(trial, side, mass_kg)) is not None:
                for row in _labelled_rows(trial, strikes_s, phase):
                    self._strikes[recording.modes[row]].append(phase[row])
            if trial.has(HIP, side):
                self._extensions += phase[_labelled_rows(trial, hip_extensions_s(trial, side), phase)].tolist()
            for mode in np.unique(recording.modes) if upward is not None else ():
                rows = (recording.modes == mode) & np.isfinite(phase + upward)
                bins = ((phase[rows] - _EARLIEST_JOLT) * 2 % 1 * _BINS).astype(int) % _BINS
                counts = np.bincount(bins, minlength=_BINS)
                self._jolts[mode] += np.bincount(bins, np.asarray(upward)[rows], _BINS), counts, counts / trial.rate_hz

    def phase_zero(self) -> PhaseZero | None:
        """The event from which the labels count, if the recordings show it."""
        strike, extension = self._strike(), _mean_phase(self._extensions)
        if _near(strike, 0) or (strike is None and _near(extension, 1 - USUAL_STRIKE_PHASE)):
            return "heel_strike"
        return "hip_extension" if _near(extension, 0) else None

    def _strike(self) -> float | None:
        return _mean_phase([phase for phases in self._strikes.values() for phase in phases])

    def strike_phases(self, modes: Sequence[str]) -> tuple[tuple[float, ...], str]:
        """For labels that count from peak hip extension: heel strike's phase in each mode, and how it was found."""
        if (overall := self._strike()) is not None:
            found, how = [_mean_phase(self._strikes[mode]) for mode in modes], "contacts"
        elif (overall := _jolt_phase(sum(self._jolts.values(), np.zeros((3, _BINS))))) is not None:
            found, how = [_jolt_phase(self._jolts[mode]) for mode in modes], "pelvis_imu"
        else:
            overall, found, how = USUAL_STRIKE_PHASE, [None] * len(modes), "assumed"
        return tuple(round(overall if phase is None else phase, 3) for phase in found or [None]), how


def _labelled_rows(trial: Trial, events_s: Doubles, phase: Doubles) -> list[int]:
    rows = np.searchsorted(trial.time_s, events_s).clip(max=len(phase) - 1)
    return list(rows[np.isfinite(phase[rows])])


def _jolt_phase(sums: Doubles) -> float | None:
    total, count, seconds = sums
    if seconds.sum() < _FEWEST_JOLT_S or not count.all():
        return None
    return _EARLIEST_JOLT + (int((total / count).argmax()) + 0.5) / _BINS / 2 - _JOLT_LAG
