"""The truth about a trial's gait, found from the whole recording: modes, heel strikes and phase."""

from collections.abc import Callable
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from exo_runtime.contracts import signals
from exo_runtime.contracts.samples import NAME
from exo_runtime.errors import InputError
from exo_training.data import Table, Trial, strides
from exo_training.data.streams import Doubles, TimeSeries, column_key, runs
from exo_training.data.timing import SLOWEST_HZ

PhaseSource = Literal["column", "contacts", "hip_extension"]
PHASE_SOURCES: tuple[PhaseSource, ...] = get_args(PhaseSource)
MODE, PHASE = "mode", signals.channel("gait_phase_<s>")
HEEL_MARK = signals.channel("heel_strike_<s>")
SWITCHES = (signals.channel("foot_switch_<s>"), signals.channel("heel_switch_<s>"))
FORCE, HIP = signals.CHANNELS["insole_force_y"], signals.CHANNELS["hip_angle"]
STILL_MODES = ("stand", "sit", "squat")  # a mode whose name starts so has no steps

_SHORTEST_LIFT_S = 0.25  # a switch that opens for less is chattering
_LONGEST_NAME = 40


def _held(trial: Trial, column: str, read: Callable[[TimeSeries], Doubles]) -> Doubles:
    """At each row, the latest of a column's own samples. Labels and switches must never be interpolated."""
    values = np.full(len(trial.time_s), np.nan)
    for stream, timing in zip(trial.streams, trial.timings, strict=True):
        if stream.has(column):
            slack_s = 0.5 / max(timing.rate_hz, trial.rate_hz)
            rows = np.searchsorted(timing.time_s, trial.time_s + slack_s) - 1
            lists_changes = timing.rate_hz < SLOWEST_HZ
            known = (rows >= 0) & (lists_changes | (trial.time_s - timing.time_s[rows] <= timing.gap_s))
            values = np.where(known & np.isnan(values), read(stream)[rows], values)
    return values


def held_column(trial: Trial, column: str) -> Doubles:
    return _held(trial, column, lambda stream: stream.numbers(column))


def mode_labels(trial: Trial) -> NDArray[np.str_]:
    """For each row, in lower case with _ between words; empty where there is none. A number n is `mode_n`."""
    names = {"": 0}

    def read(stream: TimeSeries) -> Doubles:
        texts = stream.texts(MODE) if isinstance(stream, Table) else stream.numbers(MODE).astype(str)
        found, firsts, rows = np.unique(texts, return_index=True, return_inverse=True)
        own = [_mode_name(str(text), stream.place(int(row), MODE)) for text, row in zip(found, firsts, strict=True)]
        return np.array([names.setdefault(name, len(names)) for name in own], float)[rows]

    codes = np.nan_to_num(_held(trial, MODE, read)).astype(int)
    return np.asarray(np.array(list(names))[codes])


def _mode_name(text: str, place: str) -> str:
    name = column_key(text.replace("-", " ")).removesuffix(".0")
    if name in ("", "nan"):
        return ""
    name = f"mode_{name}" if name.isdecimal() and not text.startswith("-") else name
    if not NAME.fullmatch(name) or len(name) > _LONGEST_NAME or name in ("auto", "zero"):
        fix = "use up to 40 letters, digits and _, as in ramp_ascent, and neither auto nor zero"
        raise InputError(f"{place}: {text[:_LONGEST_NAME]!r} cannot name a mode; {fix}")
    return name


def true_contacts(time_s: Doubles, force_n: Doubles, mass_kg: float) -> tuple[Doubles, Doubles]:
    """The times of heel strike and toe-off. Those of a contact that is cut off by the recording are infinite."""
    padded_s = np.r_[-np.inf, time_s[1:], np.inf]
    strikes_s, toe_offs_s = padded_s[strides.contacts(force_n, mass_kg)].T
    return strikes_s, toe_offs_s


def marked_strikes_s(trial: Trial, side: str) -> Doubles:
    """From a column that is 1 on the rows of heel strikes, at its own rate."""
    column = HEEL_MARK.column(side)
    stream, timing = next(pair for pair in zip(trial.streams, trial.timings, strict=True) if pair[0].has(column))
    return timing.time_s[runs(stream.numbers(column) > 0.5)[:, 0]]


def heel_strikes_s(trial: Trial, side: str, mass_kg: float) -> Doubles | None:
    """From marks, the vertical force or a switch, whichever is there first."""
    if trial.has(HEEL_MARK, side):
        return marked_strikes_s(trial, side)
    if trial.has(FORCE, side):
        return trial.time_s[strides.heel_strikes(trial.signal(FORCE, side), mass_kg, trial.rate_hz)]
    for switch in SWITCHES:
        if trial.has(switch, side):
            pressed = held_column(trial, switch.column(side))
            starts, ends = runs(pressed < 0.5).T
            landed = ends[(ends - starts >= _SHORTEST_LIFT_S * trial.rate_hz) & (ends < len(pressed))]
            return np.asarray(trial.time_s[landed[pressed[landed] >= 0.5]])
    return None


def hip_extensions_s(trial: Trial, side: str) -> Doubles:
    other = signals.other_side(side)
    other_rad = trial.signal(HIP, other) if trial.has(HIP, other) else None
    return trial.time_s[strides.hip_extensions(trial.signal(HIP, side), trial.rate_hz, other_rad)]


def phase_between(time_s: Doubles, events_s: Doubles) -> tuple[Doubles, NDArray[np.bool_]]:
    """The phase, which is NaN outside ordinary strides; and the rows that are too far from any event to be in one."""
    padded_s = np.r_[-np.inf, events_s, np.inf]
    after = np.searchsorted(padded_s, time_s, side="right")
    still = np.minimum(time_s - padded_s[after - 1], padded_s[after] - time_s) > strides.LONGEST_STRIDE_S / 2
    strides_s = np.diff(events_s)
    lengths_s = np.r_[np.nan, np.where(strides.ordinary(strides_s), strides_s, np.nan), np.nan]
    return (time_s - padded_s[after - 1]) / lengths_s[after - 1], still


def offers(trial: Trial, source: PhaseSource, side: str) -> bool:
    channels = {"column": [PHASE], "contacts": [HEEL_MARK, FORCE, *SWITCHES], "hip_extension": [HIP]}[source]
    return any(trial.has(channel, side) for channel in channels)


def phase_labels(trial: Trial, source: PhaseSource, side: str, mass_kg: float) -> tuple[Doubles, NDArray[np.bool_]]:
    """As `phase_between` gives them."""
    rows = len(trial.time_s)
    if not offers(trial, source, side):
        return np.full(rows, np.nan), np.zeros(rows, bool)
    if source == "column":
        return _held(trial, PHASE.column(side), lambda stream: _fractions(stream, side)) % 1, np.zeros(rows, bool)
    strikes_s = heel_strikes_s(trial, side, mass_kg) if source == "contacts" else None
    return phase_between(trial.time_s, hip_extensions_s(trial, side) if strikes_s is None else strikes_s)


def _fractions(stream: TimeSeries, side: str) -> Doubles:
    phase = stream.numbers(column := PHASE.column(side))
    if (wrong := (phase < 0) | (phase > 1)).any():
        row = int(wrong.argmax())
        raise InputError(
            f"{stream.place(row, column)}: {phase[row]:g} is not a gait phase; give a fraction from 0 to 1"
        )
    return phase
