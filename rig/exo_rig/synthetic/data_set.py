"""Writes synthetic people as a data set, with the files, columns, units and signs of Molinaro 2024."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from exo_rig.synthetic.curves import Real
from exo_rig.synthetic.motion import simulate
from exo_rig.synthetic.person import Person, check_range
from exo_rig.synthetic.playing import Motion
from exo_rig.synthetic.tasks import EVERY_TASK, TASKS
from exo_runtime.contracts.signals import CHANNELS, MOMENTS, SIDES, Channel
from exo_runtime.contracts.storage import to_json, write_folder
from exo_runtime.contracts.text import read_text
from exo_runtime.errors import InputError

SUBJECT_RANGE = (1, 99)
SECONDS_RANGE = (2.0, 120.0)
_RATE_HZ = 200.0
_SOURCE = "source.json"
_NOTE = "Computed from a planar rigid-body model. No person was measured; scores on it say nothing about people."


def write_data_set(
    folder: Path, subjects: int = 8, seconds: float = 12.0, seed: int = 0, wide: bool = False, tasks: Sequence[str] = ()
) -> tuple[str, ...]:
    """Every subject does every task, or those named, for `seconds`, at 200 Hz. Returns the tasks.

    A plain set has TASKS, each done in the usual way. A `wide` one, for networks that will meet real people, has
    EVERY_TASK, varied, with filtered labels and the mode. The folder is written whole or not at all.
    """
    check_range("seconds", seconds, SECONDS_RANGE)
    rng, tasks = np.random.default_rng(seed), tuple(tasks) or (EVERY_TASK if wide else TASKS)
    with synthetic_people(folder, subjects, seed, rng) as people:
        for own, person in people:
            for task in tasks:
                motion = simulate(person, task, seconds, _RATE_HZ, int(rng.integers(2**32)), varied=wide)
                _write_trial(own / task, motion, wide)
    return tasks


@contextmanager
def synthetic_people(
    folder: Path, subjects: int, seed: int, rng: np.random.Generator
) -> Iterator[Iterator[tuple[Path, Person]]]:
    """Each subject's folder to write, and who they are. `folder` then lists them, and says that they are synthetic."""
    check_range("subjects", subjects, SUBJECT_RANGE)
    _keep_recordings(folder)
    rows = ["subject,mass_kg,height_m"]

    def people(part: Path) -> Iterator[tuple[Path, Person]]:
        for number in range(1, subjects + 1):
            name, person = f"S{number:02d}", Person.random(int(rng.integers(2**32)))
            rows.append(f"{name},{person.mass_kg},{person.height_m}")
            yield part / name, person

    with write_folder(folder, _SOURCE) as part:
        yield people(part)
        (part / "subjects.csv").write_text("\n".join(rows) + "\n")
        (part / _SOURCE).write_text(to_json({"kind": "synthetic", "note": _NOTE, "seed": seed}) + "\n")


def _keep_recordings(folder: Path) -> None:
    """Real data sets have a source.json too, so its presence is no licence to replace a folder."""
    if not (folder / _SOURCE).is_file():
        return
    try:
        source = json.loads(read_text(folder / _SOURCE))
    except (ValueError, RecursionError):
        source = None
    if not (isinstance(source, dict) and source.get("kind") == "synthetic"):
        raise InputError(f"{folder} holds data that is not synthetic, so it will not be replaced; choose another --out")


def _write_trial(folder: Path, motion: Motion, wide: bool) -> None:
    from exo_training.data.resample import LABEL_FILTER_HZ, low_pass  # it loads pandas, which a wearer does not need

    def columns(channels: Iterable[Channel]) -> dict[str, Real]:
        return {c.column(side): motion.signals[c.signal(side)] / c.si_per_column for c in channels for side in SIDES}

    folder.mkdir(parents=True)
    labels = columns(MOMENTS.values())
    if wide:
        filtered = low_pass(np.column_stack(list(labels.values())), _RATE_HZ, LABEL_FILTER_HZ)
        labels = dict(zip(labels, filtered.T, strict=True))
        rows = zip(motion.time_s.tolist(), motion.mode.tolist(), strict=True)
        (folder / "Mode.csv").write_text("time,mode\n" + "".join(f"{time_s:.3f},{mode}\n" for time_s, mode in rows))
    _write_table(folder / "Exo.csv", {"time": motion.time_s} | columns(CHANNELS.values()))
    _write_table(folder / "Joint_Moments_Filt.csv", {"time": motion.time_s} | labels)


def _write_table(path: Path, columns: dict[str, Real]) -> None:
    path.write_bytes(",".join(columns).encode() + _rows(np.column_stack(list(columns.values()))) + b"\n")


@cache
def _digit_tables() -> tuple[NDArray[np.bytes_], NDArray[np.bytes_]]:
    wholes = [f",{sign}{whole}" for whole in range(10_000) for sign in ("", "-")]
    return np.array(wholes, "S8"), np.array([f".{part:03d}" for part in range(1000)], "S4")


def _rows(table: Real) -> bytes:
    """Each row after a newline, to three decimals. Looking digits up is many times faster than formatting them."""
    wholes, fractions = _digit_tables()
    thousandths = np.rint(table * 1000).astype(np.int32)
    whole, fraction = np.divmod(np.abs(thousandths), 1000)
    cells = np.empty(table.shape, [("whole", "S8"), ("fraction", "S4")])
    cells["whole"], cells["fraction"] = wholes[2 * whole + (thousandths < 0)], fractions[fraction]
    cells.view(np.uint8)[:, 0] = ord("\n")
    return cells.tobytes().translate(None, b"\0")
