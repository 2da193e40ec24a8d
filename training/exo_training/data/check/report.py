"""Reads every trial once, and gathers what it holds and what looks wrong."""

import difflib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from exo_runtime.contracts import signals
from exo_runtime.errors import InputError
from exo_training.data.check.legs import ALL_CHANNELS, Leg, Suspicion, read_legs
from exo_training.data.check.relations import relation_suspicions
from exo_training.data.check.sizes import size_suspicions
from exo_training.data.check.subjects import handedness, mass_suspicions, swapped_subjects, weight_share
from exo_training.data.columns import KNOWN_COLUMNS, MOMENT_COLUMNS, SENSOR_COLUMNS
from exo_training.data.entries import DataSet, TrialEntry
from exo_training.data.streams import Doubles, runs
from exo_training.data.trial import Trial

_KINDS = (
    (MOMENT_COLUMNS, "moments", "check the external loads, and run the inverse dynamics again"),
    (SENSOR_COLUMNS, "signals", "export it again"),
)
_NAMES_SHOWN = 4
_MOSTLY, _STRIDE_S = 0.8, 1.0
_UNITS = "degrees, deg/s, m/s2, N and Nm/kg"


def empty_files(trial: Trial) -> Iterator[tuple[tuple[str, ...], str, str]]:
    """The columns, the problem and the evidence. One leg's moments may well be NaN, so it takes all of a file's."""
    for path in dict.fromkeys(stream.path for stream in trial.streams):
        own = [stream for stream in trial.streams if stream.path == path]
        for known, what, fix in _KINDS:
            held = [(stream, name) for stream in own for name in known if stream.has(name)]
            if held and all(np.isnan(stream.numbers(name)).all() for stream, name in held):
                problem = f"a file's {what} are all NaN; {fix}"
                yield tuple(name for _, name in held), problem, f"{path.name} has no number in any of them"


@dataclass(frozen=True)
class _Survey:
    name: str
    subject: str
    facts: dict[str, Any]
    suspicions: list[Suspicion]
    weight_share: float
    handedness: Doubles


def check_data_set(data: DataSet) -> dict[str, Any]:
    """`warnings` lists the likely mistakes. A trial that cannot be read at all is an InputError."""
    surveys, errors = [], []
    for entry in data.trials:
        try:
            surveys.append(_survey(entry, data.subjects[entry.subject].mass_kg))
        except InputError as error:
            errors.append((f"{entry.subject}/{entry.name}", error))
    if errors:
        others = f" (these cannot be read either: {_some([name for name, _ in errors[1:]])})" if errors[1:] else ""
        raise InputError(f"{errors[0][1]}{others}")
    found: list[tuple[str, Suspicion]] = []
    by_subject = {name: [survey for survey in surveys if survey.subject == name] for name in data.subjects}
    for name, own in by_subject.items():
        found += _upheld(own)
        found += [(name, suspicion) for suspicion in mass_suspicions([survey.weight_share for survey in own])]
    found += swapped_subjects({name: np.mean([s.handedness for s in own], axis=0) for name, own in by_subject.items()})
    warnings = _gathered(found)
    return {
        "passed": not warnings,
        "source": data.source,
        "subjects": {name: subject.mass_kg for name, subject in data.subjects.items()},
        "tasks": Counter(entry.task for entry in data.trials),
        "trials": {survey.name: survey.facts for survey in surveys},
        "warnings": warnings,
    }


def _survey(entry: TrialEntry, mass_kg: float) -> _Survey:
    trial = entry.read()
    legs = read_legs(trial)
    facts = _facts(trial, legs)
    for leg in legs.values():
        _drop_glimpses(leg, trial.rate_hz)
    suspicions = [each for side, leg in legs.items() for each in size_suspicions(leg, side, mass_kg)]
    suspicions += relation_suspicions(legs, mass_kg, {column for each in suspicions for column in each.columns})
    suspicions += [Suspicion("empty", *found) for found in empty_files(trial)]
    name = f"{entry.subject}/{entry.name}"
    return _Survey(name, entry.subject, facts, suspicions, weight_share(legs, mass_kg), handedness(legs))


def _drop_glimpses(leg: Leg, rate_hz: float) -> None:
    """Over force plates, loads are known only for a step or a swing, which would pass for a wrong unit or sign."""
    for name in [name for name in leg if name.startswith("insole") or name.endswith("moment")]:
        known = np.isfinite(leg[name])
        if known.mean() < _MOSTLY and (name.startswith("insole") or known.sum() < _STRIDE_S * rate_hz):
            del leg[name]


def _upheld(surveys: Sequence[_Survey]) -> list[tuple[str, Suspicion]]:
    """Weak evidence counts only where at least half of a subject's trials give it."""
    found = [(survey.name, suspicion) for survey in surveys for suspicion in survey.suspicions]
    counts = Counter((suspicion.kind, suspicion.columns) for _, suspicion in found)
    return [(name, each) for name, each in found if each.firm or 2 * counts[each.kind, each.columns] >= len(surveys)]


def _facts(trial: Trial, legs: Mapping[str, Leg]) -> dict[str, Any]:
    found = [
        (ALL_CHANNELS[name], side, leg[name]) for side, leg in legs.items() for name in ALL_CHANNELS if name in leg
    ]
    missing = np.zeros(len(trial.time_s), bool)
    for channel, _, values in found:
        if channel.sensor:
            missing |= np.isnan(values)
    labels = {joint: [v for channel, _, v in found if channel == label] for joint, label in signals.MOMENTS.items()}
    return {
        "seconds": len(trial.time_s) / trial.rate_hz,
        "rate_hz": trial.rate_hz,
        "stream_rates_hz": sorted({timing.rate_hz for timing in trial.timings}),
        "sensors": list(dict.fromkeys(_sensor(channel, side) for channel, side, _ in found if channel.sensor)),
        "labels": {joint: int(np.isfinite(own).sum()) for joint, own in labels.items() if own},
        "gaps_s": [[trial.time_s[start], trial.time_s[end - 1]] for start, end in runs(missing)],
        "missing_s": missing.sum() / trial.rate_hz,
        "other_columns": [name for name in trial.columns if name not in KNOWN_COLUMNS],
        "notes": trial.notes,
    }


def _sensor(channel: signals.Channel, side: str) -> str:
    return channel.sensor if channel.column("left") == channel.column("right") else f"{side} {channel.sensor}"


def _gathered(found: Iterable[tuple[str, Suspicion]]) -> list[dict[str, Any]]:
    """One warning for each mistake, however many trials and columns have it."""
    groups = defaultdict(list)
    for where, suspicion in found:
        groups[suspicion.kind, suspicion.problem].append((where, suspicion))
    return [
        {
            "kind": kind,
            "problem": problem,
            "columns": list(dict.fromkeys(column for _, each in own for column in each.columns)),
            "where": list(dict.fromkeys(where for where, _ in own)),
            "evidence": f"{own[0][0]}, {own[0][1].columns[0]}: {own[0][1].evidence}",
        }
        for (kind, problem), own in groups.items()
    ]


def _some(names: Sequence[str], most: int = _NAMES_SHOWN) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def report_text(report: Mapping[str, Any]) -> str:
    """The result of `check_data_set`, as the command prints it."""
    trials, masses_kg = report["trials"], report["subjects"].values()
    minutes = sum(facts["seconds"] for facts in trials.values()) / 60
    rates = sorted({f"{rate:.4g}" for facts in trials.values() for rate in facts["stream_rates_hz"]}, key=float)
    labels = sum((Counter(facts["labels"]) for facts in trials.values()), Counter[str]())
    rows = [
        ("subjects", f"{len(masses_kg)}, of {min(masses_kg):g} to {max(masses_kg):g} kg"),
        ("trials", f"{len(trials)}, {minutes:,.2f} minutes in all, at {_some(rates)} Hz"),
        ("tasks", _some([f"{task} ({count})" for task, count in report["tasks"].items()], 30)),
        *(("sensors", line) for line in _sensor_lines(trials)),
        ("labels", ", ".join(f"{joint} {count:,}" for joint, count in labels.items()) or "no joint moments"),
        ("units", f"read as {_UNITS}"),
        ("gaps", _gap_line(trials)),
        *_other_columns(trials),
        *_note_rows(trials),
    ]
    lines = [f"{title:<10}{text}" for title, text in rows]
    for warning in report["warnings"]:
        lines += ["", f"warning: {_some(warning['columns'], 6)}: {warning['problem']}"]
        lines += [f"  in {_some(warning['where'])}", f"  such as {warning['evidence']}"]
    ending = "Correct the files, or describe them in a mapping for `exoloop data convert`."
    return "\n".join([*lines, "", ending if report["warnings"] else "Nothing looks wrong."])


def _note_rows(trials: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each different note once, with the first trial that has it."""
    firsts: dict[str, str] = {}
    for name, facts in trials.items():
        for note in facts["notes"]:
            firsts.setdefault(note, name)
    return [("note", f"{name}: {note}") for note, name in firsts.items()][: 3 * _NAMES_SHOWN]


def _sensor_lines(trials: Mapping[str, Any]) -> list[str]:
    """Sensors that the same trials lack share a line."""
    lacking = defaultdict(list)
    for sensor in dict.fromkeys(sensor for facts in trials.values() for sensor in facts["sensors"]):
        lacking[tuple(name for name, facts in trials.items() if sensor not in facts["sensors"])].append(sensor)
    lines = []
    for names, sensors in lacking.items():
        kinds = Counter(sensor.split()[-1] for sensor in sensors)
        shown = dict.fromkeys(sensor.split()[-1] if kinds[sensor.split()[-1]] > 1 else sensor for sensor in sensors)
        lines.append(", ".join(shown) + (f": missing from {_some(names)}" if names else ""))
    return lines or ["none under a name that exoloop knows"]


def _gap_line(trials: Mapping[str, Any]) -> str:
    holed = {name: facts for name, facts in trials.items() if facts["gaps_s"]}
    count, total_s = sum(len(f["gaps_s"]) for f in holed.values()), sum(f["missing_s"] for f in holed.values())
    places = [f"{name} (from {facts['gaps_s'][0][0]:g} s)" for name, facts in holed.items()]
    return f"{count} in the sensors, {total_s:.3g} s in all, masked: {_some(places)}" if holed else "none"


def _other_columns(trials: Mapping[str, Any]) -> list[tuple[str, str]]:
    names = list(dict.fromkeys(name for facts in trials.values() for name in facts["other_columns"]))
    shown = []
    for name in names[:12]:
        near = difflib.get_close_matches(name, KNOWN_COLUMNS, n=1, cutoff=0.93)
        shown.append(f"{name} (meant as {near[0]}?)" if near else name)
    return [("others", _some([*shown, *names[12:]], 12))] if names else []
