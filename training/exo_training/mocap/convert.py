"""A folder of motion capture to trials, one person at a time, and those to a data set's files."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from exo_runtime.contracts import signals
from exo_runtime.contracts.storage import to_json, write_file
from exo_runtime.errors import InputError
from exo_training.data.data_set import SOURCE
from exo_training.data.subjects import SUBJECTS, Subject, find_index, read_subjects
from exo_training.data.writing import MOMENT_FILE, SENSOR_FILE, SUBJECTS_HEADER, subject_row, write_columns
from exo_training.mocap.contacts import Contacts, find_contacts
from exo_training.mocap.folder import FolderScan, PersonFolder
from exo_training.mocap.mass import moving_kg, settle_mass, standing_kg
from exo_training.mocap.names import trial_name
from exo_training.mocap.recordings import Match, choose, gather, match, read_sensors
from exo_training.mocap.settings import SETTINGS_FILE, MocapSettings
from exo_training.mocap.support import Support
from exo_training.mocap.takes import MocapTake, find_takes
from exo_training.mocap.trials import MocapTrial, make_trial, use_recording, use_torque

BIOLOGICAL_FILE = "Joint_Moments_Bio.csv"
_MOST_TOLD = 8


@dataclass(frozen=True)
class ConvertedPerson:
    subject: Subject
    mass_note: str
    trials: list[MocapTrial]


def convert(survey: FolderScan, out: Path, shown: Callable[[ConvertedPerson], None]) -> dict[str, Any]:
    """Writes a data set into the empty folder `out`, and returns what was decided. `shown` sees each person."""
    people, subjects, told = survey.people(), [], dict[str, Any]()
    if len(people) > 1 and survey.settings(survey.folder).mass_kg:
        names = ", ".join(person.name for person in people[:5])
        raise InputError(
            f"one mass is given, and {survey.folder} holds several people ({names}); list each person's mass in a "
            f"file {SUBJECTS} in that folder instead"
        )
    for person in _converted(survey, people):
        subjects.append(person.subject)
        told[person.subject.name] = {
            "mass_kg": person.subject.mass_kg,
            "mass": person.mass_note,
            "trials": {
                trial.name: _write_trial(trial, out / person.subject.name / trial.name) for trial in person.trials
            },
        }
        shown(person)
    if not subjects:
        raise InputError(_why_nothing(survey))
    trials = [trial for person in told.values() for trial in person["trials"].values()]
    settings = survey.settings(survey.folder)
    source = {
        "kind": _kind(survey),
        "converted_from": survey.folder.resolve().name,
        "sensors": "real where origin.json says so, else virtual" if any(t["real"] for t in trials) else "virtual",
        "labels": sorted({trial["labels"] for trial in trials}),
        "filters_hz": {name: getattr(settings, f"{name}_filter_hz") for name in ("motion", "force", "label")},
    }
    write_file(out / SUBJECTS, SUBJECTS_HEADER + "".join(map(subject_row, subjects)))
    write_file(out / SOURCE, to_json(source) + "\n")
    left_out = {"refused": survey.refused, "passed_over": survey.passed_over}
    return {"subjects": told, **{key: dict(sorted(files.items())) for key, files in left_out.items()}}


def _kind(survey: FolderScan) -> str:
    """A model takes this with it, so that export and each run can warn of one that has learnt from nobody."""
    synthetic = [file.synthetic for file in survey.files]
    return "synthetic" if all(synthetic) else "motion capture, partly synthetic" if any(synthetic) else "motion capture"


def _why_nothing(survey: FolderScan) -> str:
    causes = list(dict.fromkeys(survey.refused.values()))
    if len(causes) == 1:
        return causes[0]
    if causes:
        more = [f"and {len(causes) - _MOST_TOLD} more"] * (len(causes) > _MOST_TOLD)
        return "\n  ".join([f"nothing in {survey.folder} can be converted:", *causes[:_MOST_TOLD], *more])
    found = ", ".join(f"{file.path.name} ({file.kind})" for file in survey.files[:_MOST_TOLD])
    return (
        f"{survey.folder} has no trial in which someone moves{f', only {found}' * bool(found)}; it needs C3D files, "
        "TRC files with forces, or an OpenSim model with joint angles and forces"
    )


def _converted(survey: FolderScan, people: Sequence[PersonFolder]) -> Iterator[ConvertedPerson]:
    for person in people:
        settings, listed = survey.settings(person.folder), _listed(survey, person)
        takes = [
            (take, find_contacts(take.motion, take.plates, settings.force_filter_hz))
            for take in find_takes(survey, person, settings)
        ]
        if not takes:
            continue
        try:
            mass_kg, mass_note = _mass(survey, person, takes, listed, settings)
        except InputError as error:
            survey.refused[person.folder] = str(error)
            continue
        trials = []
        for take, contacts in takes:
            try:
                trials.append(make_trial(take, contacts, mass_kg, settings))
            except InputError as error:
                survey.refused[take.path] = str(error)
        if settings.recordings:
            _add_recordings(survey, person, trials)
        for trial in list(trials):
            try:
                use_torque(trial, mass_kg, settings)
            except InputError as error:
                survey.refused[trial.path] = str(error)
                trials = [each for each in trials if each is not trial]
        _name_trials(trials, person)
        heights_m = [listed.height_m if listed else np.nan, *(take.facts.get("height_m", np.nan) for take, _ in takes)]
        height_m = next((each for each in heights_m if np.isfinite(each)), np.nan)
        if trials:
            yield ConvertedPerson(
                Subject(person.name.strip().lstrip(".") or "S1", mass_kg, height_m), mass_note, trials
            )


def _listed(survey: FolderScan, person: PersonFolder) -> Subject | None:
    """Their row in a `subjects.csv` in their folder or above it."""
    folder = person.folder.resolve()
    for place in (folder, *folder.parents):
        index = find_index(place) if place.is_relative_to(survey.folder.resolve()) else None
        if index and (row := read_subjects(index, [person.name]).get(person.name.casefold())):
            return row
    return None


def _mass(
    survey: FolderScan,
    person: PersonFolder,
    takes: Sequence[tuple[MocapTake, Contacts]],
    listed: Subject | None,
    settings: MocapSettings,
) -> tuple[float, str]:
    given = (listed.mass_kg, SUBJECTS) if listed else None
    given = (settings.mass_kg, f"--mass or {SETTINGS_FILE}") if settings.mass_kg else given
    stated = [(take.model_kg, "the model") for take, _ in takes if take.model_kg]
    stated = stated or [(take.facts["mass_kg"], take.path.name) for take, _ in takes if "mass_kg" in take.facts]
    weights = [(standing_kg(survey.markers(path)), f"the plates in {path.name}") for path in person.paths("standing")]
    moving = moving_kg([kg for take, contacts in takes for kg in Support(take.motion, contacts).weights_kg()])
    weights.append((moving, "the plates and the body's acceleration, which is good to a few per cent"))
    weighed = next(((kg - settings.exoskeleton_kg, where) for kg, where in weights if kg), None)
    return settle_mass(str(person.folder), given, stated, weighed)


def _add_recordings(survey: FolderScan, person: PersonFolder, trials: Sequence[MocapTrial]) -> None:
    files = []
    for path in person.paths("sensors", "log"):
        try:
            files.append(read_sensors(path, is_log=path in person.paths("log")))
        except InputError as error:
            survey.refused[path] = str(error)
    recordings = gather(files)
    chosen: list[tuple[MocapTrial, Match]] = []
    for trial in trials:
        beside = [each for each in recordings if each.streams[0].path.parent == trial.path.parent] or recordings
        if matches := [found for each in beside if (found := match(each, trial.time_s, trial.sensors))]:
            best, why_not = choose(matches)
            chosen += [(trial, best)] if best else []
            trial.notes += [why_not] if why_not else []
    used: list[tuple[Match, float, float]] = []
    for trial, found in sorted(chosen, key=lambda pair: -pair[1].r):
        first_s, last_s = trial.time_s[[0, -1]] + found.shift_s
        if any(other.recording is found.recording and a_s < last_s and first_s < b_s for other, a_s, b_s in used):
            trial.notes.append(f"{found.recording.name} fits another trial better, so the sensors here are virtual")
        else:
            used.append((found, first_s, last_s))
            use_recording(trial, found)
    for recording in recordings:
        if not any(found.recording is recording for found, _, _ in used):
            survey.passed_over |= {each.path: "these sensors match no trial's motion" for each in recording.streams}


def _name_trials(trials: Sequence[MocapTrial], person: PersonFolder) -> None:
    names = [trial_name(trial.path, person.name) for trial in trials]
    taken: set[str] = set()
    for trial, name in zip(trials, names, strict=True):
        # A name that is only the person's and a number says nothing of the task, and its folder may.
        says_little = names.count(name) > 1 or name.casefold().startswith(person.name.casefold())
        if says_little and trial.path.parent != person.folder:
            name = f"{trial_name(trial.path.parent, person.name)}_{name.removeprefix(person.name).lstrip('_')}"
        trial.name = next(
            n for n in (name, *(f"{name}_{k}" for k in range(2, len(trials) + 2))) if n.casefold() not in taken
        )
        taken.add(trial.name.casefold())


def _write_trial(trial: MocapTrial, folder: Path) -> dict[str, Any]:
    folder.mkdir(parents=True)
    for file, columns in (
        (SENSOR_FILE, trial.sensors),
        (MOMENT_FILE, trial.labels),
        (BIOLOGICAL_FILE, trial.biological),
    ):
        if columns:
            write_columns(folder / file, trial.time_s, columns)
    origin = {
        "file": trial.path.name,
        "seconds": round(float(trial.time_s[-1] - trial.time_s[0]), 3),
        "labels": trial.labels_from,
        "labelled_s": {side: trial.labelled_s(side) for side in signals.SIDES},
        "masked_s": trial.masked,
        "real": trial.real,
        "decisions": trial.notes,
    }
    write_file(folder / "origin.json", to_json(origin) + "\n")
    return origin
