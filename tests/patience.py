"""For tests in real time, on a machine that may stall at any moment.

Give the device `patient` time limits, and wait `until` things happen. A few limits cannot be widened, such as a
drive's own time-out and the time for which `doctor` listens. Only a test of those is `repeated_after_a_stall`.
"""

import contextlib
import functools
import time
import warnings
from pathlib import Path

from exo_rig.virtual.hold_ups import held_up, paused
from exo_runtime import read_log

ATTEMPTS = 3
_LIMITS = "[guard]\nstall_s = 2.0\nmotor_silence_s = 2.0\nsensor_silence_s = 2.0\nstart_s = 30.0\n"


def patient(device_text):
    return device_text.replace("[guard]\n", _LIMITS) if "[guard]\n" in device_text else f"{device_text}\n{_LIMITS}"


def until(condition, patience_s=60):
    deadline_s = time.monotonic() + patience_s
    while not (found := condition()):
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.02)
    return found


class StallError(AssertionError):
    """A check failed in a run that was measurably held up."""


@contextlib.contextmanager
def minding_stalls(*witnesses):
    """Each is a running virtual exoskeleton, or the path of a log. A failure stands unless one shows a stall."""
    try:
        yield
    except AssertionError as failure:
        for each in witnesses:
            if isinstance(each, Path):
                how = each.exists() and held_up(read_log(each))
            else:
                how = paused("the virtual hardware", each.trace()["time_s"])
            if how:
                raise StallError(how) from failure
        raise


def repeated_after_a_stall(test):
    @functools.wraps(test)
    def repeated(*args, **kwargs):
        for _ in range(ATTEMPTS - 1):
            try:
                return test(*args, **kwargs)
            except StallError as how:
                warnings.warn(f"repeated, since {how}: {how.__cause__}", stacklevel=1)
        return test(*args, **kwargs)

    return repeated
