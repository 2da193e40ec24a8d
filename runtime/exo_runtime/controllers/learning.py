"""Torque tracking on a joint's torque sensor: PD feedback, and iterative learning control over gait phase."""

from dataclasses import dataclass

import numpy as np

from exo_runtime.contracts.settings import setting
from exo_runtime.firmware import Pid

_MAX_KP, _MAX_KD = 5.0, 0.2
_BINS = 200
_PHASES = np.linspace(0, 1, _BINS + 1)
_MOST_CORRECTION = 0.5  # of the peak
_SMOOTHING = np.hanning(9) / np.hanning(9).sum()  # learning at the cable's resonance and above would grow


@dataclass(frozen=True, kw_only=True)
class Tracking:
    kp: float = setting(0.1, low=0, high=_MAX_KP)  # the proportional gain on the torque error (live)
    kd: float = setting(0.005, low=0, high=_MAX_KD)  # the derivative gain, in seconds (live)
    # the gain of iterative learning, which uses each stride's torque error to correct the next stride (live)
    learning: float = setting(0.5, low=0, high=1)
    forgetting: float = setting(0.97, low=0.5, high=1)  # the fraction of the learnt torque kept each stride (live)
    # the most that feedback and learning together may add to the target, as a fraction of its peak (live)
    most_fraction: float = setting(0.3, low=0, high=0.5)
    # how far ahead the learnt torque is applied; if the connection to the motor or the torque sensor adds delay, add
    # that delay here (live)
    lead_s: float = setting(0.02, low=0, high=0.1)


def feedback_block(rate_hz: float) -> Pid:
    return Pid("torque_feedback", 256.0, rate_hz, 25.0, _MAX_KP, 0.0, _MAX_KD)


class IterativeLearning:
    def __init__(self) -> None:
        self._phases: list[float] = []
        self._errors_nm: list[float] = []
        self.reset()

    def reset(self) -> None:
        self._table_nm = [0.0] * (_BINS + 2)
        self._peak_nm = 0.0  # that the table was learnt at
        self.discard_stride()

    def discard_stride(self) -> None:
        self._phases.clear()
        self._errors_nm.clear()

    def record(self, phase: float, error_nm: float) -> None:
        self._phases.append(phase)
        self._errors_nm.append(error_nm)

    def correction_nm(self, phase: float, peak_nm: float) -> float:
        """It shrinks with the peak, so that a small torque never gets a large one's correction."""
        place = phase * _BINS
        index = int(place)
        before_nm = self._table_nm[index]
        correction_nm = before_nm + (place - index) * (self._table_nm[index + 1] - before_nm)
        return correction_nm * peak_nm / self._peak_nm if peak_nm < self._peak_nm else correction_nm

    def learn(self, tracking: Tracking, stride_s: float, peak_nm: float) -> None:
        """From the errors recorded in the stride that has just ended, whose peak this was."""
        if len(self._phases) > 1 and peak_nm > 0:
            errors_nm = np.interp(_PHASES + tracking.lead_s / stride_s, self._phases, self._errors_nm, 0.0, 0.0)
            kept = tracking.forgetting * peak_nm / max(peak_nm, self._peak_nm)
            table_nm = kept * np.array(self._table_nm[:-1]) + tracking.learning * errors_nm
            most_nm = _MOST_CORRECTION * peak_nm
            # Rounded, since the last bits of a sum depend on the processor, and a log must replay on any.
            table_nm = np.convolve(table_nm, _SMOOTHING, "same").clip(-most_nm, most_nm).round(4)
            self._table_nm, self._peak_nm = [*table_nm.tolist(), 0.0], peak_nm
        self.discard_stride()
