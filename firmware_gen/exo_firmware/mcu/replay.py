"""Plays steps through a generated library on an emulated Cortex-M7, and counts the instructions of each."""

import subprocess
import tempfile
from enum import IntEnum, auto
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exo_firmware.mcu.plan import LibraryPlan
from exo_runtime.errors import CheckError

Records = NDArray[Any]  # one for each step, laid out as in replay.c

EMULATOR = "qemu-system-arm"
# An instruction lasts 2^7 ns of the board's time, which is over three counts of its timer.
_BOARD = ("-M", "mps2-an500", "-icount", "shift=7", "-semihosting", "-display", "none", "-nic", "none")
_COUNTS_PER_INSTRUCTION = 2**7 * 25e6 / 1e9
_KNOWN_LOOP = 1_000_000
_TIMEOUT_S = 900
_STRIDE_S, _EXERCISE_S = 1.0, 3.5


class ReplayCommand(IntEnum):
    NOTHING = 0
    ARM = auto()
    STOP = auto()
    TRIP = auto()
    FIRST_MODE = auto()


class LibraryFault(IntEnum):
    NONE = 0
    NEVER_HEARD = auto()
    STALE = auto()
    FROZEN = auto()
    NOT_FINITE = auto()
    RANGE = auto()
    LATE_STEP = auto()
    WRONG_RATE = auto()
    NO_ESTIMATE = auto()
    TRIPPED = auto()


class LibraryLimit(IntEnum):
    NONE = 0
    NO_FOOT_DOWN = auto()
    RUNAWAY = auto()
    FOOT_LOAD = auto()
    PUSHED_OFF = auto()
    OLD_SAMPLE = auto()


def questions(plan: LibraryPlan, values: NDArray[Any], start_us: int = 0) -> Records:
    """Steps that come on time with fresh `values`, [steps, signals], and are armed at the first."""
    each = (len(plan.signals),)
    fields = [("values", "<f4", each), ("heard_us", "<u4", each), ("heard", "<u4", each)]
    asked = np.zeros(len(values), [("now_us", "<u4"), ("command", "<i4"), *fields])
    asked["now_us"] = (start_us + np.arange(len(values)) * plan.period_us) % 2**32
    asked["values"], asked["heard_us"], asked["heard"] = values, asked["now_us"][:, None], 1
    asked["command"][0] = ReplayCommand.ARM
    return asked


def encode(asked: Records, mass_kg: float) -> bytes:
    return np.array(mass_kg, "<f4").tobytes() + asked.tobytes()


def decode(plan: LibraryPlan, written: bytes) -> Records:
    words = [(name, "<i4") for name in ("instructions", "enabled", "state", "fault", "signal")]
    torques = [(name, "<f4", (len(plan.joints),)) for name in ("torque_nm", "wanted_nm")]
    limits = [("limited_by", "<i4", (len(plan.joints),)), ("foot_sensed", "<i4", (2,))]
    delays = ("contact_delay_s", "<f4", (2,))
    estimates = ("estimates", "<f4", (2, plan.feed.network.output_count if plan.feed else 0))
    return np.frombuffer(written, np.dtype([*words, *torques, *limits, delays, estimates])).copy()


def run_image(image: Path, given: bytes) -> bytes:
    """What an image with mps2_an500.c in it answers, once it has shown that its timer counts instructions."""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "questions").write_bytes(given)
        command = [EMULATOR, *_BOARD, "-kernel", str(image.absolute())]
        try:
            subprocess.run(
                command, cwd=scratch, stdin=subprocess.DEVNULL, capture_output=True, timeout=_TIMEOUT_S, check=True
            )
        except subprocess.SubprocessError as error:
            said = (getattr(error, "stderr", None) or b"").decode(errors="replace").strip().rpartition("\n")[2]
            raise CheckError(f"the library did not run to its end in {EMULATOR} ({said or error})") from None
        written = Path(scratch, "answers").read_bytes()
    short, long = np.frombuffer(written[:8], "<i4")
    if (counted := round((long - short) / _COUNTS_PER_INSTRUCTION)) != _KNOWN_LOOP:
        raise CheckError(
            f"{EMULATOR} miscounts: it gives {counted:,} for a test of {_KNOWN_LOOP:,} instructions; "
            "install another version of QEMU"
        )
    return written[8:]


def emulate(plan: LibraryPlan, image: Path, asked: Records, mass_kg: float) -> Records:
    """The counts include the ten or so instructions that read the timer."""
    answers = decode(plan, run_image(image, encode(asked, mass_kg)))
    answers["instructions"] = np.rint(answers["instructions"] / _COUNTS_PER_INSTRUCTION)
    return answers


def exercise(plan: LibraryPlan) -> Records:
    """Made-up waves, with the legs in turn, for long enough that the history fills and strides are counted."""
    filling_s = plan.feed.network.window_steps / plan.feed.rate_hz if plan.feed else 0.0
    strides = np.arange(round(max(filling_s + _STRIDE_S, _EXERCISE_S) * plan.device.rate_hz)) / plan.device.rate_hz
    columns = []
    for index, signal in enumerate(plan.signals):
        wave = np.sin(2 * np.pi * strides / _STRIDE_S + np.pi * signal.name.startswith("left"))
        size = {"_force_": 700.0, "_gyro_": 3.0, "_accel_": 5.0, "_switch": 1.0}
        wave = wave * next((each for part, each in size.items() if part in signal.name), 0.3) + 1e-3 * index
        margin = (signal.high - signal.low) / 100
        columns.append(wave.clip(signal.low + margin, signal.high - margin))
    return questions(plan, np.column_stack(columns))
