"""Rise, overshoot and settling of each step in a recording."""

import itertools
from typing import NamedTuple

import numpy as np

from exo_rig.bench.analysis.recording import BenchRecording, Hold, Series, spread

SETTLED_BAND = 0.05
_SMALLEST_FRACTION = 0.15  # of the command's range
_STEADY_FRACTION = 0.25  # the end of a hold that gives its level


class StepResponse(NamedTuple):
    size_nm: float  # commanded
    time_s: Series  # from the command
    response: Series  # 0 before, 1 at its own final value
    rise_s: float  # from 10 to 90 %
    overshoot: float
    settling_s: float


def find_steps(recording: BenchRecording, rippling: bool = False) -> list[StepResponse]:
    """If the bench may be `rippling`, what still swings in the second half of a hold is noise."""
    smallest_nm = _SMALLEST_FRACTION * np.ptp(recording.command_nm)
    found = (
        _measure(recording, before, after, rippling)
        for before, after in itertools.pairwise(recording.holds())
        if before.end_s == after.start_s and abs(after.command_nm - before.command_nm) >= smallest_nm
    )
    return [step for step in found if step]


def step_figures(steps: list[StepResponse]) -> dict[str, float | None]:
    """Medians, so that one late tick does not decide."""
    names = ("rise_s", "overshoot", "settling_s")
    return {name: float(np.median([getattr(step, name) for step in steps])) if steps else None for name in names}


def _measure(recording: BenchRecording, before: Hold, after: Hold, rippling: bool) -> StepResponse | None:
    """None if the samples are too few, or the step is lost in their noise."""
    start_nm, end_nm = (
        recording.between(end_s - _STEADY_FRACTION * (end_s - start_s), end_s).measured_nm
        for start_s, end_s, _ in (before, after)
    )
    if min(len(start_nm), len(end_nm)) < 2:
        return None
    change_nm, noise_nm = np.median(end_nm) - np.median(start_nm), spread(np.diff(end_nm)) / 2**0.5
    for start_s, end_s, _ in (before, after) if rippling else ():
        noise_nm = max(noise_nm, float(recording.between((start_s + end_s) / 2, end_s).measured_nm.std()))
    if not abs(change_nm) > 8 * noise_nm:
        return None
    during = recording.between(after.start_s, after.end_s)
    time_s = np.r_[0, during.sample_s - after.start_s]
    response = np.r_[0, (during.measured_nm - np.median(start_nm)) / change_nm]
    noise = 3 * noise_nm / abs(change_nm)
    unsettled = np.flatnonzero(np.abs(response - 1) > max(SETTLED_BAND, 1.5 * noise))
    return StepResponse(
        size_nm=after.command_nm - before.command_nm,
        time_s=time_s,
        response=response,
        rise_s=_crossing_s(time_s, response, 0.9) - _crossing_s(time_s, response, 0.1),
        overshoot=float(response.max() - 1) if response.max() - 1 > noise else 0.0,
        settling_s=float(time_s[min(unsettled[-1] + 1, len(time_s) - 1)]),
    )


def _crossing_s(time_s: Series, response: Series, level: float) -> float:
    after = int(np.argmax(response >= level))
    return float(np.interp(level, response[after - 1 : after + 1], time_s[after - 1 : after + 1]))
