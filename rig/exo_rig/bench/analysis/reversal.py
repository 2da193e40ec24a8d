"""A motor whose torque turns round past a certain command, as an AK80-9's can. On a leg it would push the wrong way."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from exo_rig.bench.analysis.recording import BenchRecording, Series, spread, unloaded_nm
from exo_runtime.body.series import correlation

_FEWEST = 4  # samples on either side
_PURE_FRACTION, _LASTING_FRACTION = 0.75, 0.3  # of the clear samples on either side; of all samples beyond
_LIKE_GAIN = 0.3  # the least ratio of the gains on the two sides; friction and offsets cross zero gently
_NEAR_END = 0.93  # of the largest reading
_MARGIN_S = 0.06
_OPPOSED_S = 0.2  # longer than a bench rebounds


class Reversal(NamedTuple):
    sound_nm: float  # the largest command that was followed, with its sign
    reversed_nm: float  # the smallest that was not
    torque_nm: float  # that this gave, in the sign of the commands
    like_wrap: bool  # it goes from one end of the readings to the other, and rises on as before
    spoilt: NDArray[np.bool_]  # the samples that say nothing of the gain

    @property
    def where(self) -> str:
        text = f"{'above' if self.sound_nm > 0 else 'below'} a command of {self.sound_nm:.1f} Nm"
        return f"{text}: {self.reversed_nm:.1f} Nm gave {self.torque_nm:.1f} Nm"

    @property
    def warning(self) -> str:
        return (
            f"DANGER: the torque reverses {self.where}. On a leg it would push the wrong way. Do not wear this motor "
            "until its firmware and its torque range in the driver are checked, and it passes again"
        )


def find_reversal(recording: BenchRecording) -> Reversal | None:
    """The first in either direction. The sensor may have either sign: that of the smaller commands counts."""
    if len(recording.sample_s) < 4 * _FEWEST:
        return None
    zero_nm = unloaded_nm(recording.held_nm(recording.sample_s), recording.measured_nm)
    torque_nm = recording.measured_nm - zero_nm
    lag_s, _ = replace(recording, command_nm=np.abs(recording.command_nm), measured_nm=np.abs(torque_nm)).alignment()
    command_nm = recording.held_nm(recording.sample_s - lag_s)
    width = 2 * int(_MARGIN_S / recording.sample_period_s) + 3
    found = []
    for way in (1.0, -1.0):
        sizes_nm = way * command_nm
        # A drive may stay reversed until it is let go, and then only the way up shows where it turns.
        for end in (len(sizes_nm), len(sizes_nm) - int(sizes_nm[::-1].argmax())):
            if turn := _turn(sizes_nm[:end], torque_nm[:end], zero_nm):
                sound_nm, reversed_nm, gave_nm, like_wrap = turn
                spoilt = maximum_filter1d(sizes_nm, width) > sound_nm
                spoilt[end:] = True
                found.append(Reversal(way * sound_nm, way * reversed_nm, way * gave_nm, like_wrap, spoilt))
                break
    if not found:
        return None
    first = min(found, key=lambda each: (each.like_wrap, abs(each.sound_nm)))
    return first._replace(spoilt=np.logical_or.reduce([each.spoilt for each in found]))


def opposed_s(recording: BenchRecording, lag_s: float) -> float | None:
    """When the torque first stays well against a large command, as in a motor that reverses only at times.

    The two torques must otherwise have the same sign.
    """
    command_nm = recording.held_nm(recording.sample_s - lag_s)
    torque_nm = recording.measured_nm - unloaded_nm(command_nm, recording.measured_nm)
    against = (np.abs(command_nm) > 0.3 * np.abs(command_nm).max()) & (
        torque_nm * np.sign(command_nm) < -0.25 * np.abs(torque_nm).max()
    )
    lasting = minimum_filter1d(against, max(round(_OPPOSED_S / recording.sample_period_s), _FEWEST), mode="constant")
    return float(recording.sample_s[lasting.argmax()]) if lasting.any() else None


def _turn(sizes_nm: Series, torque_nm: Series, zero_nm: float) -> tuple[float, float, float, bool] | None:
    """The split of the positive commands into smaller ones with one sign of torque and larger ones with the other."""
    if len(sizes_nm) < 4 * _FEWEST:
        return None
    least_nm = max(0.03 * float(np.abs(torque_nm).max()), 3 * spread(np.diff(torque_nm)))
    rows = np.flatnonzero((sizes_nm > 0) & (np.abs(torque_nm) > least_nm))
    rows = rows[np.argsort(sizes_nm[rows], kind="stable")]
    agreed = np.cumsum(np.sign(torque_nm[rows]))
    scores = np.abs(2 * agreed[:-1] - agreed[-1:]) * (np.diff(sizes_nm[rows]) > 0)
    if len(rows) < 2 * _FEWEST or not scores.any():
        return None
    split = int(scores.argmax()) + 1
    sign, below, beyond = np.sign(agreed[split - 1]), rows[:split], rows[split:]
    along_nm = sign * torque_nm
    sound, turned = below[along_nm[below] > 0], beyond[along_nm[beyond] < 0]
    if min(len(sound), len(turned)) < _FEWEST:
        return None
    sound_nm, reversed_nm = float(sizes_nm[below[-1]]), float(sizes_nm[turned[0]])
    pure = len(sound) >= _PURE_FRACTION * len(below) and len(turned) >= _PURE_FRACTION * len(beyond)
    lasting = len(turned) >= _LASTING_FRACTION * np.count_nonzero(sizes_nm > sound_nm)  # unlike a bench's rebound
    # The nearest third on either side, since a quick command passes the turn while the torque is still on its way.
    last, first = sound[-max(len(sound) // 3, _FEWEST) :], turned[: max(len(turned) // 3, _FEWEST)]
    gain, before_nm = float(np.median(along_nm[last] / sizes_nm[last])), float(np.median(along_nm[last]))
    after_nm, ratio = float(np.median(along_nm[first])), -np.median(along_nm[first] / sizes_nm[first]) / gain
    lower = (sizes_nm >= 0) & (sizes_nm <= sound_nm)
    rising = not np.ptp(sizes_nm[lower]) or correlation(sizes_nm[lower], along_nm[lower]) > 0.5
    if not (pure and lasting and rising and _LIKE_GAIN < ratio < 1 / _LIKE_GAIN and -after_nm > 0.5 * before_nm):
        return None
    ends_nm = np.abs(sign * np.array([along_nm[last].max(), along_nm[first].min()]) + zero_nm)
    slope = np.polyfit(sizes_nm[turned], along_nm[turned], 1)[0] if np.ptp(sizes_nm[turned]) > 0.01 * sound_nm else 0.0
    like_wrap = ends_nm.min() > _NEAR_END * np.abs(torque_nm + zero_nm).max() and slope > 0.5 * gain
    return sound_nm, reversed_nm, after_nm, bool(like_wrap)
