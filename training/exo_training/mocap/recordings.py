"""Real sensors that were worn during a capture: found, put on its clock, and turned into our axes."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal

from exo_runtime.contracts import signals
from exo_runtime.errors import InputError
from exo_runtime.readers.log import read_log
from exo_training.data import read_table
from exo_training.data.align import LEAST_R2, correlations, is_rival, peak_offset, turned_correlations
from exo_training.data.columns import MOMENT_COLUMNS, SENSOR_COLUMNS
from exo_training.data.resample import low_pass, resample
from exo_training.data.sources.log import log_stream
from exo_training.data.streams import TIME, ArrayStream, Doubles, TimeSeries, column_key
from exo_training.data.timing import require_fast, timing_of
from exo_training.mocap.names import name_key, words_of
from exo_training.mocap.series import RATE_HZ, known, length, middle, nearest_rotation

_SEGMENT_WORDS = {"thigh": "thigh", "shank": "shank", "tibia": "shank", "shin": "shank", "foot": "foot"}
_SEGMENT_WORDS |= {"pelvis": "pelvis", "sacrum": "pelvis"}
_SENSOR_WORDS = {*_SEGMENT_WORDS, "left", "right", "l", "r", "anterior", "posterior", "lateral", "medial", "distal"}
_SENSOR_WORDS |= {"proximal", "dorsal", "gyro", "gyr", "gyroscope", "acc", "accel", "accelerometer", "imu", "exo"}
_KINDS = {"gyro": r"gyr|angular", "accel": r"acc"}
_GYRO_UNITS = {"deg/s": 1.0, "rad/s": 180 / np.pi}
_ACCEL_UNITS = {"m/s2": 1.0, "g": signals.GRAVITY_M_S2, "mg": signals.GRAVITY_M_S2 / 1000}
_COMPARED_HZ = 8.0  # markers do not show what is faster
_PARTIAL = 0.05
_CALENDAR_S = 1e6  # later times are dates, and files that overlap in them were recorded together
_LONGEST_S = 4 * 3600


@dataclass(frozen=True)
class SensorFiles:
    """Files on one clock. Its columns have our names; those of `unturned` are in a sensor's own axes and unit."""

    streams: tuple[TimeSeries, ...]
    unturned: frozenset[str]

    @property
    def name(self) -> str:
        first = self.streams[0].path.name
        return first if len(self.streams) == 1 else f"{first} and {len(self.streams) - 1} more"

    @property
    def span_s(self) -> tuple[float, float]:
        times_s = [stream.numbers(TIME) for stream in self.streams]
        return min(float(each[0]) for each in times_s), max(float(each[-1]) for each in times_s)

    def at(self, time_s: Doubles, names: Iterable[str] | None = None) -> dict[str, Doubles]:
        wanted = None if names is None else set(names)
        return {
            name: resample(stream.numbers(name), timing_of(stream), time_s, RATE_HZ)
            for stream in self.streams
            for name in stream.names
            if name != TIME and (wanted is None or name in wanted)
        }


@dataclass(frozen=True)
class Match:
    recording: SensorFiles
    shift_s: float  # added to the capture's times, it gives the recording's
    r: float
    rival_r: float  # of the next best shift


def _imu_column(column: str, path: Path) -> str | None:
    """Our name for a column of an IMU's own file. Its segment and side are in its name or in the file's."""
    words = words_of(column)
    kind = next((kind for kind, pattern in _KINDS.items() if re.search(pattern, column.lower())), None)
    axis = next((word[-1] for word in words if re.fullmatch(r"(gyro?|acc(el)?)?[xyz]", word)), None)
    words += words_of(path.name)
    segment = next((_SEGMENT_WORDS[word] for word in words if word in _SEGMENT_WORDS), None)
    side = next((s for word in words for s in signals.SIDES if word in (s, s[0])), "right" * (segment == "pelvis"))
    if not (kind and axis and segment and side):
        return None
    return signals.CHANNELS[f"{segment}_imu_{kind}_{axis}"].column(side)


def is_recording(names: Iterable[str]) -> bool:
    return any(column_key(name) in SENSOR_COLUMNS or re.search("gyr|acc", name.lower()) for name in names)


def read_sensors(path: Path, is_log: bool) -> tuple[TimeSeries, bool]:
    """In our columns' names and in seconds; and whether its axes and units are ours too."""
    file: TimeSeries = log_stream(read_log(path)) if is_log else read_table(path)
    clock = next((name for name in file.names if re.match("time|t$", column_key(name))), None)
    if clock is None:
        raise InputError(f"{path} has no column of times; name one `time`")
    ours = any(column_key(name) in SENSOR_COLUMNS for name in file.names)
    columns = {}
    for name in file.names:
        new_name = column_key(name) if ours else _imu_column(name, path)
        if new_name and name != clock and new_name not in MOMENT_COLUMNS and new_name not in columns:
            try:
                columns[new_name] = file.numbers(name)
            except InputError:
                if new_name in SENSOR_COLUMNS:  # a lab's own column may well hold words
                    raise
    if not columns:
        raise InputError(f"{path} does not say where its IMU sat; put words like `right_thigh` in its name")
    times = file.numbers(clock)
    step = middle(np.diff(times))
    seconds = next((each for each in (1.0, 1e-3, 1e-6) if step * each < 0.1), 1e-9)
    stream = ArrayStream(path, {TIME: times * seconds, **columns})
    require_fast(stream, timing := timing_of(stream))
    if timing.time_s[-1] - timing.time_s[0] > _LONGEST_S:
        raise InputError(f"{path} is over the limit of {_LONGEST_S // 3600} hours; split it into shorter recordings")
    return stream, ours


def gather(files: Sequence[tuple[TimeSeries, bool]]) -> list[SensorFiles]:
    """Files belong together if their dates overlap, or if their names differ only in the sensor."""

    def together(first: TimeSeries, second: TimeSeries) -> bool:
        a_s, b_s = first.numbers(TIME), second.numbers(TIME)
        alike = [(each.path.parent, name_key(each.path, _SENSOR_WORDS)) for each in (first, second)]
        overlap = a_s[0] < b_s[-1] and b_s[0] < a_s[-1]
        return overlap and (a_s[0] > _CALENDAR_S or alike[0] == alike[1])

    groups: list[list[tuple[TimeSeries, bool]]] = []
    for file in files:
        if group := next((group for group in groups if together(group[0][0], file[0])), None):
            group.append(file)
        else:
            groups.append([file])
    return [
        SensorFiles(tuple(s for s, _ in group), frozenset(n for s, ours in group for n in s.names if not ours))
        for group in groups
    ]


def _triples(columns: Mapping[str, Doubles], kind: str) -> dict[str, Doubles]:
    """[time, 3] by the stem of the columns' names."""
    stems = [name[:-2] for name in columns if name.endswith(f"_{kind}_x")]
    whole = [stem for stem in stems if all(f"{stem}_{axis}" in columns for axis in "yz")]
    return {stem: np.column_stack([columns[f"{stem}_{axis}"] for axis in "xyz"]) for stem in whole}


def match(recording: SensorFiles, time_s: Doubles, virtual: Mapping[str, Doubles]) -> Match | None:
    """The shift at which the real gyros and encoders best follow the virtual ones. None if they share none."""
    first_s, last_s = recording.span_s
    own_s = first_s + np.arange(int((last_s - first_s) * RATE_HZ) + 1) / RATE_HZ
    names = [name for name in virtual if re.search(r"_gyro_[xyz]$|_angle_[lr]$", name)]
    real = {name: low_pass(values, RATE_HZ, _COMPARED_HZ) for name, values in recording.at(own_s, names).items()}
    gyros = _triples(virtual, "gyro")
    fits = [
        turned_correlations(each, gyros[stem]) for stem, each in _triples(real, "gyro").items() if "pelvis" not in stem
    ]
    fits += [correlations(each, virtual[name]) for name, each in real.items() if "_angle_" in name]
    if not (fits := [each for each in fits if each.any()]):  # a sensor that never moves says nothing
        return None
    fit, shifts_s = np.mean(fits, axis=0), first_s - time_s[0] + np.arange(1 - len(time_s), len(own_s)) / RATE_HZ
    # Half of a movement can match its other half, turned round, so a shift that leaves some of it out counts for less.
    overlap = signal.fftconvolve(np.ones(len(own_s)), np.ones(len(time_s))) / min(len(own_s), len(time_s))
    fit *= 1 - _PARTIAL * (1 - overlap)
    best = int(fit.argmax())
    peaks = [peak for peak in signal.find_peaks(fit, prominence=0.05)[0] if peak != best]
    for peak in (best, *peaks):  # where the movement repeats, clocks that agree already are believed
        if abs(shifts_s[peak]) < 0.02 and is_rival(fit[peak], fit[best]):
            return Match(recording, float(shifts_s[peak]), float(fit[peak]), 0.0)
    shift_s = shifts_s[best] + peak_offset(fit, best) / RATE_HZ
    return Match(recording, float(shift_s), float(fit[best]), float(max(fit[peaks], default=0.0)))


def choose(matches: Sequence[Match]) -> tuple[Match | None, str]:
    """The one that clearly fits, or else why there is none."""
    best, *others = sorted(matches, key=lambda each: -each.r)
    if best.r < LEAST_R2**0.5:
        return None, f"no sensor recording matches this motion (best r {best.r:.2f}), so its sensors are virtual"
    if is_rival(max([best.rival_r, *(other.r for other in others)]), best.r):
        return None, (
            f"{best.recording.name} fits no better than another stride or recording, so the sensors are virtual; "
            "start each trial with three kicks"
        )
    return best, ""


def real_columns(found: Match, time_s: Doubles, virtual: Mapping[str, Doubles]) -> tuple[dict[str, Doubles], list[str]]:
    """At the capture's times, in a data set's units and axes; and what was decided."""
    columns, unturned = found.recording.at(time_s + found.shift_s), found.recording.unturned
    notes = [
        f"real sensors from {found.recording.name}, whose clock is {found.shift_s:.3f} s ahead (r = {found.r:.3f})"
    ]
    real = {name: values for name, values in columns.items() if name not in unturned}
    for stem in _triples({name: columns[name] for name in columns if name in unturned and name in virtual}, "gyro"):
        real |= dict(_turned(stem.removesuffix("_gyro"), columns, virtual, notes))
    return real, notes


def _turned(
    imu: str, real: Mapping[str, Doubles], virtual: Mapping[str, Doubles], notes: list[str]
) -> Iterator[tuple[str, Doubles]]:
    """The gyro alone leaves the rotation about the knee's axis open, and gravity settles it."""
    scaled, products, units = {}, np.zeros((3, 3)), []
    for kind, choices in (("gyro", _GYRO_UNITS), ("accel", _ACCEL_UNITS)):
        if (raw := _triples(real, kind).get(f"{imu}_{kind}")) is not None:
            pair = [low_pass(each, RATE_HZ, _COMPARED_HZ) for each in (raw, _triples(virtual, kind)[f"{imu}_{kind}"])]
            theirs, ours = (each[known(pair[0]) & known(pair[1])] for each in pair)
            sizes = [float(np.sqrt(np.sum(length(each) ** 2))) for each in (theirs, ours)]
            errors = {unit: abs(np.log(gain * sizes[0] / sizes[1])) for unit, gain in choices.items() if all(sizes)}
            if min(errors.values(), default=np.inf) > np.log(1.5):
                notes.append(f"the real {imu} is not used: its {kind} fits none of the units {', '.join(choices)}")
                return
            units.append(min(errors, key=errors.__getitem__))
            scaled[kind] = raw * choices[units[-1]]
            products += ours.T @ theirs / (sizes[0] * sizes[1])
    rotation = nearest_rotation(products[None])[0]
    axes = ", ".join("-" * int(row[np.abs(row).argmax()] < 0) + "xyz"[np.abs(row).argmax()] for row in rotation)
    notes.append(
        f"the real {imu} is in {' and '.join(units)}; it was rotated to fit (its {axes} are nearest our x, y, z)"
    )
    for kind, vectors in scaled.items():
        yield from ((f"{imu}_{kind}_{axis}", each) for axis, each in zip("xyz", rotation @ vectors.T, strict=True))
