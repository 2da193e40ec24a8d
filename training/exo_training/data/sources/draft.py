"""A first mapping for a lab's file, from its header and the sizes of its values. What it assumes, it says."""

import contextlib
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from exo_runtime.errors import InputError
from exo_runtime.readers.tables.cells import unwrap_counter
from exo_runtime.readers.tables.headings import Heading, column_key, is_time_name, known_unit
from exo_training.data.columns import FILE_UNITS, KNOWN_COLUMNS
from exo_training.data.sources import opensim, units
from exo_training.data.sources.choice import quantity_of
from exo_training.data.sources.mapping import FORMAT
from exo_training.data.sources.sampling import COUNTER, usual_step
from exo_training.data.subjects import find_index
from exo_training.data.tables import Table, read_tables
from exo_training.data.timing import SLOWEST_HZ

_MOST_LISTED = 40
_FASTEST_HZ = 5000.0
_SEGMENTS = {"thigh": "thigh|femur", "shank": "shank|shin|tibia", "foot": "foot", "pelvis": "pelvis|sacrum|lumbar"}
_SIDES = {
    word[0]: rf"{word}|(?<![a-z]){word[0]}(thigh|shank|foot|hip|knee|ankle|(?![a-z]))" for word in ("left", "right")
}
# Vicon's Plug-in Gait: our column, and the direction that is positive in its X.
_PLUG_IN_GAIT = {
    "hipangles": ("hip_angle_{}", "flexion"),
    "kneeangles": ("knee_angle_{}", "flexion"),
    "ankleangles": ("ankle_angle_{}", "dorsiflexion"),
    "hipmoment": ("hip_flexion_{}_moment", "extension"),
    "kneemoment": ("knee_angle_{}_moment", "extension"),
    "anklemoment": ("ankle_angle_{}_moment", "plantarflexion"),
}


@dataclass
class _Draft:
    table: Table
    lines: dict[str, str] = field(default_factory=dict)  # by our name
    offers: list[str] = field(default_factory=list)  # lines that need the user's word first
    notes: list[str] = field(default_factory=list)
    used: set[int] = field(default_factory=set)

    def add(self, ours: str, column: str, positions: Sequence[int], **keys: str) -> None:
        if ours not in self.lines:
            self.lines[ours] = _entry(ours, column, **keys)
            self.used |= set(positions)


def draft_mapping(path: Path) -> str:
    tables = read_tables(path)
    if opensim.is_opensim(tables[0]):
        raise InputError(f"{path} is an OpenSim file, and needs no mapping; run `exoloop data check FOLDER --mass KG`")
    drafts = [_Draft(table) for table in tables]
    for draft in drafts:
        _add_own(draft)
        _add_imus(draft)
        _add_insoles(draft)
        _add_joints(draft)
    if not any(draft.lines for draft in drafts):
        _add_rest(drafts[0])
    notes: list[str] = []
    clock = _clock_lines(next((draft for draft in drafts if draft.lines), drafts[0]).table, notes)
    notes += [note for draft in drafts for note in draft.notes]
    columns = {ours: line for draft in drafts[::-1] for ours, line in draft.lines.items()}
    unused = [name for draft in drafts for name in _unused(draft)]
    lines = [
        f"# Drafted from {_quoted(path.name)}. Save it as mapping.toml beside subjects.csv, and edit it.",
        "# Then run `exoloop data check` on that folder.",
        f"format = {FORMAT}",
        *(["notes = [  # shown whenever the set is opened; delete each once it is settled"] * bool(notes)),
        *(f"    {_quoted(note)}," for note in dict.fromkeys(notes)),
        *(["]"] * bool(notes)),
        *("", "[[files]]", f"path = [{', '.join(map(_quoted, _patterns(path)))}]", *clock, "", "[files.columns]"),
        *columns.values(),
        *(f"# {line}" for draft in drafts for line in draft.offers),
        *(["", "# Other columns:"] * bool(unused)),
        *(f"#   {_quoted(name)}" for name in unused[:_MOST_LISTED]),
        *([f"#   and {len(unused) - _MOST_LISTED} more"] * (len(unused) > _MOST_LISTED)),
    ]
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _entry(ours: str, column: str, **keys: str) -> str:
    pairs = ", ".join(f"{key} = {_quoted(value)}" for key, value in {"column": column, **keys}.items())
    return f"{_quoted(ours)} = {{ {pairs} }}"


def _patterns(path: Path) -> list[str]:
    """By where subjects.csv lies. Without one: a folder for each subject, or one subject's folder."""
    ending = Path(path.name.removesuffix(".gz")).suffix
    choices = [f"{{trial}}{ending}", f"{{subject}}/{{trial}}{ending}", f"{{subject}}/{{trial}}/{path.name}"]
    for pattern, folder in zip(choices, path.absolute().parents, strict=False):
        with contextlib.suppress(OSError):
            if find_index(folder):
                return [pattern]
    return choices[1::-1]


def _columns(table: Table) -> Iterator[tuple[int, str, Heading]]:
    """Those that could be signals, each with a name that finds it alone."""
    for position, heading in enumerate(table.headings.columns):
        if heading.name and not is_time_name(heading.own) and column_key(heading.own) != "sub_frame":
            yield position, table.headings.unique_name(position), heading


def _unused(draft: _Draft) -> list[str]:
    return [name for position, name, _ in _columns(draft.table) if position not in draft.used]


def _unit(heading: Heading) -> str:
    """Also from the end of a name such as Accel_X_g or gyro_x_rad_s."""
    words = heading.own.split("_")[1:]
    return heading.unit or known_unit("/".join(words[-2:])) or known_unit("".join(words[-1:]))


def _find(choices: dict[str, str], *texts: str) -> str:
    """The only one that the first text to name any names."""
    for text in texts:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()
        if found := [key for key, words in choices.items() if re.search(words, spaced)]:
            return found[0] if len(found) == 1 else ""
    return ""


def _add_own(draft: _Draft) -> None:
    """Our names, whose unit and sign are ours unless the header says otherwise."""
    for position, name, heading in _columns(draft.table):
        if channel := KNOWN_COLUMNS.get(ours := column_key(name)):
            joint = units.joint_of(channel)
            positive = [
                word for word, sign in units.DIRECTIONS.get(joint or "", {}).items() if sign * channel.si_per_column > 0
            ]
            unit = heading.unit or FILE_UNITS.get(channel.unit, "")
            draft.add(ours, name, [position], unit=unit, **dict(zip(["positive"], positive, strict=False)))
            draft.notes.append("columns with exoloop's names are assumed to have its units and signs")


def _triples(draft: _Draft) -> Iterator[tuple[str, list[int], Heading]]:
    """Columns whose names differ only in x, y and z: the name with <axis>, their positions, and the first."""
    for position, name, heading in _columns(draft.table):
        for letter in reversed(list(re.finditer("[xX]", name))):
            template = f"{name[: letter.start()]}<axis>{name[letter.end() :]}"
            found = [draft.table.headings.find(template.replace("<axis>", axis)) for axis in "xyz"]
            if position not in draft.used and all(len(each) == 1 for each in found):
                yield template, [each[0] for each in found], heading
                break


def _add_imus(draft: _Draft) -> None:
    table, counts = draft.table, {"accel": 0, "gyro": 0}
    for template, positions, heading in list(_triples(draft)):
        labels, quantity = " ".join(heading.labels), quantity_of(heading)
        if not quantity or re.search(r"(?i)(?<![a-z])(raw|uncal)(?![a-z])|no.?units", labels):
            continue
        kind = "accel" if quantity == "m_s2" else "gyro"
        channel, counts[kind] = KNOWN_COLUMNS[f"pelvis_imu_{kind}_x"], counts[kind] + 1
        values = [table.numbers(table.headings.unique_name(at)) for at in positions]
        unit = units.spelt_unit(channel, _unit(heading)) or (units.AUTO if units.infer_unit(channel, values)[0] else "")
        segment = _find(_SEGMENTS, labels, table.path.stem)
        side = "" if segment == "pelvis" else _find(_SIDES, labels, table.path.stem)
        sensor = "pelvis_imu" if segment == "pelvis" else f"{segment or 'thigh'}_imu_{side or 'r'}"
        ours = f"{sensor}_{kind}_<axis>"
        if segment and unit and ours not in draft.lines:
            draft.add(ours, template, positions, unit=unit)
            draft.lines[ours] = draft.lines[ours].replace(" }", ', axes = ["X", "Y", "Z"] }')
            draft.notes.append("each IMU's X, Y and Z are assumed to point forward, up and right; correct its axes")
            if not side and segment != "pelvis":
                draft.notes.append(f"the file does not say which leg wore the {segment} IMU; the right is assumed")
        else:
            draft.add(f"imu_{counts[kind]}_{kind}_<axis>", template, positions)
            offer = _entry(ours, template, unit=unit or "?").replace(" }", ', axes = ["X", "Y", "Z"] }')
            draft.offers += [f"In place of imu_{counts[kind]}_{kind}, with its segment, leg, unit and axes:", offer]
            draft.notes.append(
                "the columns imu_1... keep the file's units and axes until the mapping says what they are"
            )


def _add_insoles(draft: _Draft) -> None:
    """A Loadsol's zones are SOLE::heel and so on, beside its total."""
    for position, name, heading in _columns(draft.table):
        labels = " ".join(heading.labels)
        zone = re.search(r"(?i)::|heel|fore|mid|medial|lateral|toe|(?<![a-z])f?[xyz](?![a-z])", labels)
        if _unit(heading) == "N" and not zone and (side := _find(_SIDES, labels)) and position not in draft.used:
            draft.add(f"insole_{side}_force_y", name, [position], unit="N")


def _add_joints(draft: _Draft) -> None:
    for position, name, heading in _columns(draft.table):
        labels = " ".join(heading.labels)
        model = re.search(rf"(?i)(?:^|[: ])([LR])({'|'.join(_PLUG_IN_GAIT)}) X(?: |$)", labels)
        if model:
            pattern, positive = _PLUG_IN_GAIT[model[2].casefold()]
            unit = heading.unit or "deg"
            if "moment" in pattern:  # Nexus labels them N.mm, and they are per kg
                unit = unit if unit.endswith("/kg") else "Nmm/kg"
            draft.add(pattern.format(model[1].lower()), name, [position], unit=unit, positive=positive)
            draft.notes.append("joints are assumed to have Plug-in Gait's signs, and moments to be in Nmm/kg")
        elif position not in draft.used and not re.search(r"(?i)(angles|moment|force|power) [XYZ]\b|vel|speed", labels):
            joint = _find({joint: joint for joint in units.DIRECTIONS}, labels)
            if joint:
                side, moment = _find(_SIDES, labels) or "r", re.search("(?i)moment|torque", labels)
                ours = _PLUG_IN_GAIT[joint + ("moment" if moment else "angles")][0].format(side)
                ways = " or ".join(units.DIRECTIONS[joint])
                draft.offers.append(_entry(ours, name, unit=_unit(heading) or "?", positive=ways))


def _add_rest(draft: _Draft) -> None:
    """With nothing that we know, the numbers are taken as columns of the lab's own."""
    for position, name, _ in list(_columns(draft.table))[:_MOST_LISTED]:
        with contextlib.suppress(InputError):
            if np.isfinite(draft.table.numbers(name)).any():
                draft.add("_".join(re.findall(r"\w+", name.casefold())) or f"column_{position + 1}", name, [position])


def _clock_lines(table: Table, notes: list[str]) -> list[str]:
    """The first of: times with a stated unit, a counter with a stated rate, times of a clear size, and a rate."""
    ranked: list[tuple[int, list[str], str]] = []
    rate_hz = table.section.rate_hz
    for position, heading in enumerate(table.headings.columns):
        if not is_time_name(heading.own):
            continue
        name = table.headings.unique_name(position)
        time = f"time = {_quoted(heading.own if heading.unit in units.SECONDS else name)}"
        with contextlib.suppress(InputError):
            clock_s = table.clock_s(name)
            times = unwrap_counter(table.numbers(name))[0] if clock_s is None else clock_s
            if not (step := usual_step(times)) > 0:
                continue
            repeats = ["drop_repeats = true"] * bool((np.diff(times) == 0).any())
            fitting = [unit for unit, scale in units.SECONDS.items() if SLOWEST_HZ <= 1 / (step * scale) <= _FASTEST_HZ]
            if unit := "s" if clock_s is not None else _unit(heading) * (_unit(heading) in units.SECONDS):
                ranked.append((0, [time, f'time_unit = "{unit}"', *repeats], ""))
            elif COUNTER.fullmatch(heading.own):
                rate = (
                    f"rate_hz = {rate_hz:g}" if rate_hz else "# rate_hz = 100  # the file does not state it: fill it in"
                )
                ranked.append((1 if rate_hz else 4, [time, rate], ""))
            elif fitting and "RAW" not in heading.labels:
                note = f"{name} is taken to be in {fitting[0]}, from its steps of {step:.4g}"
                ranked.append((2, [time, f'time_unit = "{fitting[0]}"', *repeats], note))
    if any(heading.rate_hz for heading in table.headings.columns):
        ranked.append((3, ["# Each channel has the rate that its header states."], ""))
    ranked.append(
        (3, [f"rate_hz = {rate_hz:g}"], "") if rate_hz else (5, ['# Give time = "NAME", or rate_hz = 100.'], "")
    )
    _, lines, note = min(ranked, key=lambda choice: choice[0])
    notes += [note] * bool(note)
    return lines
