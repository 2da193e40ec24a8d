"""What spoils a real recording: readings that wrap or spike, and a motor that is let go while the command stays."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from exo_rig.bench.analysis.recording import BenchRecording, Series, rms, unloaded_nm
from exo_runtime.body.series import correlation

_NEAR_END = 0.85  # of the largest reading
_REVERSAL_S = 0.2  # this near to a change of the command's sign, a jump may be real
_BEFORE_RELEASE_S = 0.5


def unwrapped(recording: BenchRecording) -> tuple[Series, int]:
    """The readings, and how many were mended: those that left one end of their range and came in at the other."""
    readings, command_nm = recording.measured_nm, recording.held_nm(recording.sample_s)
    end = float(np.abs(readings).max())
    width = 2 * int(_REVERSAL_S / recording.sample_period_s) + 3
    one_way = minimum_filter1d(command_nm, width) * maximum_filter1d(command_nm, width) > 0
    loaded = one_way & (np.abs(command_nm) > 0.1 * np.abs(command_nm).max())
    jumps = loaded[1:] & (readings[1:] * readings[:-1] < -((_NEAR_END * end) ** 2))
    if not jumps.any():
        return readings, 0
    expected = np.sign(command_nm) * _sign(readings, command_nm, jumps)
    wrapped = (np.abs(command_nm) >= 0.9 * np.abs(command_nm[1:][jumps]).min()) & (readings * expected < -0.1 * end)
    mended = readings + 2 * end * expected * wrapped
    # Noise jumps from end to end too, but mending does not make it follow the command.
    until = len(wrapped) - int(wrapped[::-1].argmax())  # the motor may have been let go after that
    if abs(correlation(mended[:until], command_nm[:until])) < 0.6 or rms(np.diff(mended)) > 0.8 * rms(
        np.diff(readings)
    ):
        return readings, 0
    return mended, int(wrapped.sum())


def _sign(readings: Series, command_nm: Series, jumps: NDArray[np.bool_]) -> float:
    """Of the readings against the command, judged at commands too small to wrap."""
    below = np.abs(command_nm) < 0.9 * np.abs(command_nm[1:][jumps]).min()
    agreement = readings[below] @ command_nm[below] if command_nm[below].any() else readings @ command_nm
    return 1.0 if agreement >= 0 else -1.0


def without_spikes(recording: BenchRecording) -> tuple[BenchRecording, int]:
    """Also how many readings went: those further from their neighbours than all the rest span, as a -9999 is."""
    usual_nm = median_filter(recording.measured_nm, 5, mode="mirror")
    good = np.abs(recording.measured_nm - usual_nm) <= 2 * (np.ptp(usual_nm) or np.inf)
    return recording.keeping(good), int((~good).sum())


def release_s(recording: BenchRecording) -> float | None:
    """When the torque ends for good although the command goes on."""
    sample_s, command_nm = recording.sample_s, recording.held_nm(recording.sample_s)
    measured_nm = median_filter(recording.measured_nm, 3, mode="nearest") - unloaded_nm(
        command_nm, recording.measured_nm
    )
    rest_nm = measured_nm[-1]
    size_nm = np.abs(measured_nm - rest_nm)
    if abs(rest_nm) > 0.25 * size_nm.max() or not size_nm.any():
        return None
    last = int(np.flatnonzero(size_nm > 0.3 * size_nm.max())[-1])
    # A bench rebounds when it is let go, so go back to where the torque last had its proper sign.
    agreement = np.sign(measured_nm[: last + 1] @ command_nm[: last + 1])
    proper = (size_nm > 0.3 * size_nm.max()) & (measured_nm * command_nm * agreement > 0)
    last = int(np.flatnonzero(proper)[-1]) if proper.any() else last
    before = (sample_s >= sample_s[last] - _BEFORE_RELEASE_S) & (sample_s <= sample_s[last])
    after = (sample_s > sample_s[last]) & (np.abs(command_nm) >= 0.5 * rms(command_nm[before])) & (command_nm != 0)
    if not after.any():
        return None
    delivered = [np.median(size_nm[rows]) / (np.median(np.abs(command_nm[rows])) + 1e-12) for rows in (before, after)]
    return float(sample_s[last]) if delivered[1] < 0.15 * delivered[0] else None
