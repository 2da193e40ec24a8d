"""What a mapping leaves to "auto" is settled once for the whole set, from a sample of its files, and never silently."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from exo_runtime.errors import InputError
from exo_training.data.columns import KNOWN_COLUMNS
from exo_training.data.sources import units
from exo_training.data.sources.mapped import ColumnMatch, find_matches, passed_over, read_file
from exo_training.data.sources.mapping import ColumnRule, FileRule, Mapping
from exo_training.data.sources.patterns import TrialFiles
from exo_training.data.streams import Doubles, TimeSeries
from exo_training.data.tables import Table

_SAMPLED_TRIALS = 8
_LOPSIDED = 2.0  # a knee bends much further than it overstretches


def settle(mapping: Mapping, trials: Collection[TrialFiles]) -> Mapping:
    """The mapping with its decisions filled in, and added to its notes."""
    samples = [_sample(index, rule, trials) for index, rule in enumerate(mapping.files)]
    knees = {clock: _knee_direction(mapping, samples, clock) for clock in ("sensors", "mocap")}
    files, notes = [], list(mapping.notes)
    for rule, sample in zip(mapping.files, samples, strict=True):
        columns = dict(rule.columns)
        for target, column in rule.columns.items():
            if not (found := _matches(mapping, target, column, sample)):
                continue
            values, file = _values(found), found[0].file
            if column.unit == units.AUTO and _is_stated(found):
                columns[target] = replace(column, unit=units.FROM_HEADER)
            elif column.unit == units.AUTO:
                unit, size = units.infer_unit(KNOWN_COLUMNS[mapping.expand(target, column)[0][0]], values)
                if unit is None:
                    raise _unsettled(file, f"the unit of {column.column} is unclear from its size, {size:.3g}")
                columns[target] = replace(column, unit=unit)
                notes.append(f"{column.column} is taken to be in {unit}, from its size of {size:.3g}")
            if column.positive == units.AUTO:
                if (knee := knees[rule.clock]) is None:
                    cause = (
                        "the knee bends too little to show" if found[0].is_angle else "no knee angle is there to show"
                    )
                    raise _unsettled(file, f"{cause} which way {column.column} is positive")
                columns[target] = replace(columns[target], positive=knee)
                notes.append(f"{column.column} is taken to be {knee} positive, from the way that the knee bends")
        files.append(replace(rule, columns=columns))
    return replace(mapping, files=tuple(files), notes=tuple(notes))


def _unsettled(file: TimeSeries, problem: str) -> InputError:
    return InputError(
        f"{file.path}: {problem}; state it in a mapping, the file that gives each column's unit and sign (`exoloop "
        "data mapping NAME` drafts one)"
    )


def _sample(index: int, rule: FileRule, trials: Collection[TrialFiles]) -> list[Sequence[TimeSeries]]:
    if not any(units.AUTO in (column.unit, column.positive) for column in rule.columns.values()):
        return []
    paths = [own for files in trials if (own := [path for rule_index, path in files if rule_index == index])]
    chosen = np.random.default_rng(0).permutation(len(paths))[:_SAMPLED_TRIALS]
    return [read_file(path, rule) for trial in chosen for path in paths[trial]]


def _matches(
    mapping: Mapping, target: str, rule: ColumnRule, sample: Sequence[Sequence[TimeSeries]]
) -> list[ColumnMatch]:
    found = (match for tables in sample for match in find_matches(tables, mapping, target, rule))
    return [match for match in found if not passed_over(match)]


def _is_stated(matches: Sequence[ColumnMatch]) -> bool:
    return all(
        isinstance(file, Table) and rule.scale == 1 and units.spelt_unit(KNOWN_COLUMNS[ours], file.heading(source).unit)
        for ours, file, source, rule in matches
    )


def _values(matches: Sequence[ColumnMatch]) -> list[Doubles]:
    found = [rule.sign * rule.scale * file.numbers(source) for _, file, source, rule in matches]
    return [values[np.isfinite(values)] for values in found]


def _knee_direction(mapping: Mapping, samples: Sequence[Sequence[Sequence[TimeSeries]]], clock: str) -> str | None:
    """A model's knee moment is positive the way that its knee angle is."""
    angles = [
        values
        for rule, sample in zip(mapping.files, samples, strict=True)
        if rule.clock == clock
        for target, column in rule.columns.items()
        if column.positive == units.AUTO and KNOWN_COLUMNS[mapping.expand(target, column)[0][0]].unit == "rad"
        for values in _values(_matches(mapping, target, column, sample))
    ]
    if not sum(map(len, angles)):
        return None
    low, high = np.quantile(np.concatenate(angles), [0.01, 0.99])
    return "extension" if -low > _LOPSIDED * abs(high) else "flexion" if high > _LOPSIDED * abs(low) else None
