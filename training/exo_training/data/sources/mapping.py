"""A mapping: the TOML file that says where a lab's files are, and what their columns mean."""

import itertools
import tomllib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from exo_runtime.contracts.settings import SettingError, parse, setting
from exo_runtime.contracts.signals import MASS_RANGE_KG
from exo_runtime.contracts.text import read_text
from exo_runtime.errors import InputError, suggest
from exo_training.data.columns import KNOWN_COLUMNS
from exo_training.data.sources import units
from exo_training.data.streams import TIME, column_key

FORMAT = 1


@dataclass(frozen=True)
class ColumnRule:
    # the column's name in the lab's file. If this name has the placeholder <s>, <axis> or <each>, exoloop's name for
    # the column must have it too, and the other way round
    column: str
    # the unit in the lab's file; it is required for every column that exoloop knows by name. The units are deg, rad;
    # deg/s, rad/s, rpm; m/s2, g, mg, mm/s2; N, N/kg, BW (body weights); Nm/kg, Nm, Nmm/kg or Nmm. "header" takes the
    # unit that the file states. "auto" infers the unit from the size of the values, and stops with an error if that is
    # unclear
    unit: str = ""
    # the direction that is positive in the lab's file, which a joint's column requires: "flexion", "extension",
    # "dorsiflexion" or "plantarflexion". For a knee, "auto" infers it from the way that the knee bends
    positive: str = ""
    sign: Literal[1, -1] = 1  # -1 reverses the sign
    scale: float = setting(1.0)  # multiplies each cell
    offset: float = setting(0.0)  # added last, so that the value in `unit` is sign x scale x cell + offset
    # the sensor's axes that point forward, up and right; "-y" means that its y axis points the opposite way
    axes: tuple[str, str, str] = ("x", "y", "z")
    each: tuple[str, ...] = ()  # the words that <each> stands for; there is one column for each

    def gain(self, ours: str) -> float:
        turned = any(
            ours.endswith(f"_{axis}") and word.startswith("-") for axis, word in zip("xyz", self.axes, strict=True)
        )
        return self.sign * self.scale * (-1 if turned else 1)


@dataclass(frozen=True)
class FileRule:
    # where the files are, as one pattern or a list of patterns. In a pattern, `{subject}` and `{trial}` stand for the
    # subject's and the trial's name, and * for any text. The files may be CSV, OpenSim's .mot or .sto, MATLAB .mat
    # tables, or exoloop's .mcap logs
    path: tuple[str, ...]
    # the columns to read, each under exoloop's name for it, such as `knee_angle_<s>`
    columns: dict[str, ColumnRule] = field(default_factory=dict)
    # whether to read the columns that `columns` does not list as well; they are taken unchanged, so they must already
    # have exoloop's names and units
    keep: bool = False
    optional: bool = False  # whether a trial may lack this file, or any of its columns, without that being an error
    # the number of rows to skip below the column names, such as a row of units
    skip_rows: int = setting(0, low=0, high=100)
    # the number of the line with the column names; 0 finds it automatically
    header_line: int = setting(0, low=0, high=500)
    time: str = ""  # the name of the column with the times, or with a sample counter; by default `time`
    # the unit of the time column; by default the unit in its header, or else seconds
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    # the sample rate, if `time` is a counter or the file has no times
    rate_hz: float | None = setting(None, low=1, high=1e6)
    drop_repeats: bool = False  # leaves out a row whose time repeats the previous row's, even if its values differ
    # which system's clock gave the file's times: the wearable sensors', or motion capture's. `align` shifts the files
    # that are marked "mocap"
    clock: Literal["sensors", "mocap"] = "sensors"
    # text that is put before a column's name if an earlier file of the trial has a column of the same name, so that
    # both columns are kept
    prefix: str = "mocap_"


@dataclass(frozen=True)
class Mapping:
    files: tuple[FileRule, ...]  # one table for each kind of file
    format: int = setting(FORMAT, low=1, high=FORMAT)  # the version of the file's format
    sides: tuple[str, str] = ("l", "r")  # the words for left and right in the lab's column names, which <s> stands for
    # an optional outer folder in front of each `path`; files are found whether or not they are inside it
    within: str = ""
    subject_prefix: str = ""  # what every subject's name starts with
    # whether to shift the motion-capture files in time until their knee angle matches that of the wearable sensors
    align: bool = True
    max_shift_s: float | None = setting(None, low=0.01, high=1e10)  # the largest time shift that `align` tries
    # each subject's body mass, by name; `subjects.csv` overrides it
    mass_kg: dict[str, float] = field(default_factory=dict, metadata={"range": MASS_RANGE_KG})
    # the cut-off of a zero-lag low-pass filter on the joint moments; 0 for none
    label_filter_hz: float = setting(0.0, low=0, high=100)
    credit: str = ""  # whom to credit for the data; this text is stored in every model that is trained on the data
    # the assumptions that this mapping makes; they are printed whenever the data set is opened
    notes: tuple[str, ...] = ()

    def expand(self, target: str, rule: ColumnRule) -> list[tuple[str, str]]:
        """Our name and the lab's, for every side, axis and `each`."""
        choices = {
            "<s>": list(zip("lr", self.sides, strict=True)),
            "<axis>": [(axis, word.lstrip("+-")) for axis, word in zip("xyz", rule.axes, strict=True)],
            "<each>": [(word, word) for word in rule.each],
        }
        marks, pairs = [mark for mark in choices if mark in target], []
        for words in itertools.product(*(choices[mark] for mark in marks)):
            ours, theirs = target, rule.column
            for mark, (our_word, their_word) in zip(marks, words, strict=True):
                ours, theirs = ours.replace(mark, our_word), theirs.replace(mark, their_word)
            pairs.append((column_key(ours), theirs))
        return pairs


def read_mapping(path: Path) -> Mapping:
    try:
        table = tomllib.loads(read_text(path, limit_bytes=2**20))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not TOML ({error}); correct it") from None
    for entry in table["files"] if isinstance(table.get("files"), list) else []:
        if isinstance(entry, dict) and isinstance(entry.get("path"), str):
            entry["path"] = [entry["path"]]
    try:
        mapping = parse(Mapping, table)
        if not mapping.files:
            raise SettingError("files", "is empty; add a [[files]] table")
        return replace(mapping, files=tuple(_checked_file(mapping, rule) for rule in mapping.files))
    except SettingError as error:
        raise InputError(f"{path}: {error}") from None


def _checked_file(mapping: Mapping, rule: FileRule) -> FileRule:
    if not rule.path or not (rule.columns or rule.keep):
        raise SettingError(
            "files",
            "each [[files]] table needs a path, and must say which columns to read: either list them under "
            "[files.columns], or write keep = true to read every column unchanged, if the columns already have "
            "exoloop's names and units",
        )
    columns = {}
    for target, column in rule.columns.items():
        try:
            columns[target] = _checked_column(mapping, target, column)
        except SettingError as error:
            raise error.within(f"files.columns.{target}") from None
    targets = [ours for target, column in columns.items() for ours, _ in mapping.expand(target, column)]
    if repeated := [name for name in targets if targets.count(name) > 1]:
        raise SettingError("files.columns", f"{repeated[0]!r} is given twice; keep one")
    return replace(rule, columns=columns)


def _checked_column(mapping: Mapping, target: str, rule: ColumnRule) -> ColumnRule:
    for mark in ("<s>", "<axis>", "<each>"):
        if (mark in target) != (mark in rule.column):
            raise SettingError("column", f"{mark} must be in both names or in neither")
    if ("<each>" in target) != bool(rule.each):
        raise SettingError(
            "each",
            "this key lists the words that replace the placeholder <each> in the column names; give both the list "
            "and the placeholder, or neither",
        )
    if rule.axes != ColumnRule.axes and not (
        target.endswith("_<axis>") and len({a.lstrip("+-") for a in rule.axes}) == 3
    ):
        raise SettingError(
            "axes",
            "must name three different axes, and is allowed only where exoloop's name for the column ends in the "
            "placeholder _<axis>",
        )
    names = [ours for ours, _ in mapping.expand(target, rule)]
    if unknown := [name for name in names if name not in KNOWN_COLUMNS]:
        if rule.unit or rule.positive or TIME in unknown:
            hint = suggest(unknown[0], KNOWN_COLUMNS)
            raise SettingError(
                "",
                f"is not an exoloop column; {hint} (to keep a column under a name of your own, leave out its `unit` "
                "and `positive`)",
            )
        return rule
    for channel in (KNOWN_COLUMNS[name] for name in names):
        unit = units.spelt_unit(channel, rule.unit)
        if unit is None:
            valid = ", ".join(units.unit_names(channel))
            problem = f"{rule.unit!r} does not fit" if rule.unit else "is missing"
            raise SettingError("unit", f"{problem}; " + (f"choose from {valid}" if valid else "it has none; use scale"))
        joint = units.joint_of(channel)
        directions = [*units.DIRECTIONS[joint], *[units.AUTO] * (joint == "knee")] if joint else [""]
        if rule.positive not in directions:
            fix = f"say which way is positive: {' or '.join(directions)}" if joint else "is for joints; use sign = -1"
            raise SettingError("positive", fix)
        rule = replace(rule, unit=unit)
    return rule
