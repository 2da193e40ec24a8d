"""From a data set to what a gait network is trained on: its interface and its labelled recordings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from exo_runtime.contracts import signals
from exo_runtime.contracts.gait_model import MOST_MODES, GaitInterface, PhaseZero, is_sided
from exo_runtime.errors import InputError
from exo_training.data import DataSet, Trial
from exo_training.data.columns import PAPER_RATE_HZ
from exo_training.data.trial import MissingColumnError
from exo_training.gait.events import Events
from exo_training.gait.labels import PHASE_SOURCES, PhaseSource, offers
from exo_training.gait.recordings import GaitRecording, read_recording
from exo_training.gait.settings import GaitSettings
from exo_training.moments.settings import channel_names

_VALIDATION_FRACTION, _LAST_FRACTION = 0.1, 0.2
_MADE_ZEROS: dict[PhaseSource, PhaseZero] = {"contacts": "heel_strike", "hip_extension": "hip_extension"}


@dataclass(frozen=True)
class Lessons:
    interface: GaitInterface  # all but `window_steps`
    training: list[GaitRecording]
    validation: list[GaitRecording]
    phase_from: PhaseSource
    heel_strike_from: str


def read_lessons(data: DataSet, settings: GaitSettings) -> Lessons:
    data.trials_of([*settings.validation_subjects, *settings.excluded_subjects])  # refuses unknown names
    entries = data.trials_of(name for name in data.subjects if name not in settings.excluded_subjects)
    if not {entry.subject for entry in entries} - set(settings.validation_subjects):
        raise InputError(f"{data.folder} leaves no subject to train on; exclude or hold out fewer subjects")
    trials = [entry.read() for entry in entries]
    rate_hz = settings.rate_hz or min(float(f"{trials[0].rate_hz:.4g}"), PAPER_RATE_HZ)
    inputs = channel_names(settings.inputs) or _common_channels(data, trials)
    sided = [channel for channel in map(signals.channel, inputs) if is_sided(channel)]
    both_legs = not settings.one_leg and all(len(trial.sides(sided)) == 2 for trial in trials)
    interface = GaitInterface(inputs, both_legs, (), "heel_strike", (0.0,), rate_hz, 1)
    source, recordings, events = _phase_source(data, trials, settings), [], Events()
    for entry in entries:
        trial, mass_kg = trials.pop(0).at_rate(rate_hz), data.subjects[entry.subject].mass_kg
        try:
            recordings.append(read_recording(entry, trial, interface, source, mass_kg))
        except MissingColumnError as error:
            raise InputError(f"{error}, or choose other --inputs") from None
        if source != "contacts":
            events.add(trial, recordings[-1], mass_kg)
    training, validation = _split(recordings, settings)
    for role, own in (("train", training), ("validate", validation)):
        if not any((np.isfinite(each.phase) & np.isfinite(each.inputs).all(axis=2)).any() for each in own):
            whom = ", ".join(dict.fromkeys(each.entry.subject for each in own))
            raise InputError(
                f"{data.folder} has no whole stride of {whom} to {role} on, with phase from {source}; "
                "record more walking, or choose another --phase-from"
            )
    modes = tuple(sorted({str(name) for each in training for name in np.unique(each.modes)} - {""}))
    if len(modes) > MOST_MODES:
        raise InputError(f"{data.folder} names {len(modes)} modes, over the limit of {MOST_MODES}; merge some")
    zero = _phase_zero(data, source, settings.phase_zero, events)
    strikes, how = events.strike_phases(modes) if zero == "hip_extension" else ((0.0,) * max(len(modes), 1), "labels")
    interface = replace(interface, modes=modes, phase_zero=zero, heel_strike_phases=strikes)
    return Lessons(interface, training, validation, source, how)


def _common_channels(data: DataSet, trials: Sequence[Trial]) -> tuple[str, ...]:
    def everywhere(channel: signals.Channel) -> bool:
        return all(trial.has(channel, side) for trial in trials for side in trial.sides(signals.CHANNELS.values()))

    if found := tuple(name for name in channel_names(signals.SENSORS) if everywhere(signals.CHANNELS[name])):
        return found
    raise InputError(
        f"the trials of {data.folder} have no sensor in common; run `exoloop data check` to see what each trial "
        "holds, or name the sensors to use with --inputs"
    )


def _phase_source(data: DataSet, trials: Sequence[Trial], settings: GaitSettings) -> PhaseSource:
    """The one that most trials offer. The others still teach their modes."""
    sources = [settings.phase_from] if settings.phase_from else PHASE_SOURCES
    counts = {s: sum(any(offers(trial, s, side) for side in signals.SIDES) for trial in trials) for s in sources}
    for source, count in counts.items():
        if count and 2 * count > max(counts.values()):
            return source
    raise InputError(
        f"{data.folder} has no column from which to compute the gait phase ({', '.join(sources)}); add "
        "gait_phase_<s>, or contacts (heel_strike_<s>, insole_<s>_force_y, foot_switch_<s> or heel_switch_<s>), or "
        "hip_angle_<s>, where <s> is l or r"
    )


def _phase_zero(data: DataSet, source: PhaseSource, given: PhaseZero | None, events: Events) -> PhaseZero:
    shown = _MADE_ZEROS.get(source) or events.phase_zero()
    if given and shown and given != shown:
        raise InputError(f"in {data.folder}, gait phase 0 is at {shown}; leave out --phase-zero {given}")
    if zero := given or shown:
        return zero
    raise InputError(
        f"{data.folder} does not show at which event gait_phase is 0; give --phase-zero heel_strike or "
        "hip_extension, or give --phase-from to compute the phase from other columns"
    )


def _split(recordings: list[GaitRecording], settings: GaitSettings) -> tuple[list[GaitRecording], list[GaitRecording]]:
    """Whole subjects are held out. A lone wearer, who may have each terrain in one trial, gives the end of each."""
    subjects = list(dict.fromkeys(each.entry.subject for each in recordings))
    if len(subjects) == 1:
        cuts = [(each, round((1 - _LAST_FRACTION) * len(each.modes))) for each in recordings]
        return [each.part(slice(cut)) for each, cut in cuts], [each.part(slice(cut, None)) for each, cut in cuts]
    drawn = np.random.default_rng(settings.seed).permutation(subjects).tolist()
    held_out = settings.validation_subjects or drawn[: max(1, round(_VALIDATION_FRACTION * len(subjects)))]
    return (
        [each for each in recordings if each.entry.subject not in held_out],
        [each for each in recordings if each.entry.subject in held_out],
    )
