"""A lab's own parameter sets with their measured costs: from logs of `exoloop run`, or listed in `laws.csv`."""

import functools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from exo_runtime.command import progress
from exo_runtime.effort import RankerInputs, TooLittleDataError
from exo_runtime.effort.rows import Doubles
from exo_runtime.errors import InputError
from exo_runtime.readers.log import Log, read_log
from exo_training.data import Table, read_table
from exo_training.data.streams import column_key
from exo_training.data.trial import table_files, visible
from exo_training.effort.pairs import IN_PERCENT, Pairs, pair_sets
from exo_training.effort.published import FEATURES, LABELS, read_published

SETS_FILE = "laws.csv"
_LOG = ".mcap"
_WANTED = f"give a folder with {SETS_FILE}, with logs ({_LOG}), or with the published {FEATURES} and {LABELS}"


class RecordedSet(NamedTuple):
    place: str  # for messages
    group: str
    cost: float  # NaN if it was not measured
    features: Doubles | None  # None if it has no whole stride


def read_pairs(data: Path, inputs: RankerInputs) -> Pairs:
    folder = data.parent if data.name in (FEATURES, LABELS) else data
    if (folder / FEATURES).exists() or (folder / LABELS).exists():
        pairs = read_published(folder)
        if inputs.names != pairs.inputs.names:
            raise InputError(
                f"{data} is the data published with Slade 2022, which has only that paper's 64 features; leave the "
                "options for signals, bins and parameters at their defaults"
            )
        return pairs
    sets = read_sets(data, inputs)
    usable = [recorded for recorded in sets if recorded.features is not None and math.isfinite(recorded.cost)]
    if unmeasured := [recorded for recorded in sets if math.isnan(recorded.cost)]:
        progress(
            f"{len(unmeasured)} parameter sets have no measured metabolic cost and are left out, the first at "
            f"{unmeasured[0].place}"
        )
    if not usable:
        raise InputError(
            f"{data} has no parameter set with both a measured metabolic cost and enough strides; see "
            "docs/guides/effort.md"
        )
    _, groups, costs, features = zip(*usable, strict=True)
    if alone := [name for name, count in Counter(groups).items() if count == 1]:
        progress(
            f"{len(alone)} groups, such as {alone[0]!r}, have only one parameter set, which cannot be compared with "
            "any other; check the groups' names for typing mistakes"
        )
    origin = {"source": "a lab's own laws", "data": data.resolve().name, "laws": len(usable)}
    try:
        return pair_sets(np.array(features), costs, groups, inputs, origin)
    except InputError as error:
        raise InputError(f"{data}: {error}") from None


def read_sets(data: Path, inputs: RankerInputs) -> list[RecordedSet]:
    if not data.exists():
        raise InputError(f"{data} does not exist; {_WANTED}")
    files = [data]
    if data.is_dir():
        lists = [path for path in table_files(data) if path.name.lower() == SETS_FILE]
        files = lists or [path for path in visible(data) if path.suffix == _LOG]
    if not files:
        raise InputError(f"{data} holds no parameter sets; {_WANTED}")
    return [recorded for path in files for recorded in (_logged if path.suffix == _LOG else _listed)(path, inputs)]


def _logged(path: Path, inputs: RankerInputs) -> Iterator[RecordedSet]:
    """A parameter set lasts from one `set` command to the next, or to its `cost`. A second cost corrects the first."""
    log = read_log(path)
    commands = [event for event in log.events if event["event"] == "order" and event["do"] in ("set", "cost")]
    start_s, costs = 0.0, dict[float, tuple[float, float]]()
    for command in commands:
        if command["do"] == "set":
            start_s = command["time_s"]
        else:
            costs[start_s] = (costs.get(start_s, (command["time_s"],))[0], command["value"])
    if not costs:
        raise InputError(
            f"{path} holds no cost (measured metabolic power); during a run, type `cost W` with the power in watts "
            f"after each parameter set, or list the sets and their costs in {SETS_FILE}"
        )
    for start_s, (end_s, cost) in costs.items():
        place = f"{path}, {start_s:.1f} s"
        yield RecordedSet(place, path.name, cost, _features(place, log, (start_s, end_s), {}, inputs))


def _listed(path: Path, inputs: RankerInputs) -> Iterator[RecordedSet]:
    table = read_table(path, text_columns=["file", "group"])

    def column(name: str, default: float) -> Doubles:
        return np.nan_to_num(table.numbers(name), nan=default) if table.has(name) else np.full(len(table), default)

    @functools.lru_cache(maxsize=1)
    def recording(name: str) -> Log | Table:
        file = path.parent / name.replace("\\", "/")
        return read_log(file) if file.suffix == _LOG else read_table(file)

    groups = [column_key(name) for name in table.texts("group")] if table.has("group") else ["all"] * len(table)
    costs, starts_s, ends_s = column("cost", np.nan), column("start_s", -np.inf), column("end_s", np.inf)
    given = {name: table.numbers(name) for name in inputs.parameters if table.has(name)}
    for row, name in enumerate(table.texts("file")):
        place = table.place(row, "file").rpartition(", column")[0]
        if not (name and groups[row] and starts_s[row] < ends_s[row]):
            raise InputError(f"{place}: a parameter set needs a file, a group, and a start_s before its end_s")
        parameters = {key: float(values[row]) for key, values in given.items() if np.isfinite(values[row])}
        features = _features(place, recording(name), (starts_s[row], ends_s[row]), parameters, inputs)
        yield RecordedSet(place, groups[row], float(costs[row]), features)


def _features(
    place: str, source: Log | Table, span_s: tuple[float, float], given: Mapping[str, float], inputs: RankerInputs
) -> Doubles | None:
    read = source.__getitem__ if isinstance(source, Log) else source.numbers
    time_s = read("time" if isinstance(source, Table) and not source.has("time_s") else "time_s")
    inside = (span_s[0] <= time_s) & (time_s < span_s[1])
    rows, parameters = {name: read(name)[inside] for name in inputs.needs}, dict(given)
    if not inside.any():
        progress(
            f"{place} is left out: it has no samples between its start_s and end_s; "
            f"{source.path} runs from {time_s[0]:g} to {time_s[-1]:g} s"
        )
        return None
    if isinstance(source, Log):
        parameters = _in_force(source, float(np.median(time_s[inside])), inputs.parameters) | parameters
    if missing := [name for name in inputs.parameters if name not in parameters]:
        raise InputError(
            f"{place}: the recording does not show one value of the parameter {missing[0]} for this period; give the "
            f"value in a column of {SETS_FILE}"
        )
    if too_large := [name for name in IN_PERCENT if parameters.get(name, 0) > 1]:
        raise InputError(f"{place}: {too_large[0]} is a fraction of a stride; write 54.6 % as 0.546")
    try:
        return inputs.features(rows, parameters)
    except TooLittleDataError as error:
        progress(f"{place} is left out: {error}")
        return None


def _in_force(log: Log, time_s: float, names: Sequence[str]) -> dict[str, float]:
    """`rise` is also `normal.rise`. Where several tables have it, those that the last command changed must agree."""
    values, tables = {name: each["value"] for name, each in log.header["parameters"].items()}, set[str]()
    for event in log.events:
        if event["event"] == "order" and event["do"] == "set" and event["time_s"] <= time_s:
            values |= event["values"]
            tables = {key.rpartition(".")[0] for key in event["values"]}
    found = {}
    for name in names:
        keys = [key for key in values if key == name or key.endswith(f".{name}")]
        meant = {values[key] for key in [key for key in keys if key.rpartition(".")[0] in tables] or keys}
        if len(meant) == 1:
            found[name] = float(meant.pop())
    return found
