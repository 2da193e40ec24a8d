"""Writes synthetic people as a data set, with the files, columns, units and signs of Molinaro 2024."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from exo_rig.synthetic.motion import TASKS, Motion, simulate
from exo_rig.synthetic.person import Person, check_range
from exo_runtime.contracts.signals import CHANNELS, MOMENTS, SIDES, Channel
from exo_runtime.contracts.storage import to_json, write_folder

SUBJECT_RANGE = (1, 99)
SECONDS_RANGE = (2.0, 120.0)
_SOURCE = "source.json"
_NOTE = "Computed from a planar rigid-body model. No person was measured; scores on it say nothing about people."


def write_data_set(folder: Path, subjects: int = 8, seconds: float = 12.0, seed: int = 0) -> None:
    """Every subject does every task for `seconds`, at 200 Hz. The folder is written whole or not at all."""
    check_range("subjects", subjects, SUBJECT_RANGE)
    check_range("seconds", seconds, SECONDS_RANGE)
    rng = np.random.default_rng(seed)
    with write_folder(folder, _SOURCE) as part:
        rows = ["subject,mass_kg,height_m"]
        for number in range(1, subjects + 1):
            name, person = f"S{number:02d}", Person.random(int(rng.integers(2**32)))
            rows.append(f"{name},{person.mass_kg},{person.height_m}")
            for task in TASKS:
                motion, trial = simulate(person, task, seconds, seed=int(rng.integers(2**32))), part / name / task
                trial.mkdir(parents=True)
                _write_table(trial / "Exo.csv", motion, CHANNELS.values())
                _write_table(trial / "Joint_Moments_Filt.csv", motion, MOMENTS.values())
        (part / "subjects.csv").write_text("\n".join(rows) + "\n")
        (part / _SOURCE).write_text(to_json({"kind": "synthetic", "note": _NOTE, "seed": seed}) + "\n")


def _write_table(path: Path, motion: Motion, channels: Iterable[Channel]) -> None:
    columns = {"time": motion.time_s} | {
        channel.column(side): motion.signals[channel.signal(side)] / channel.si_per_column
        for channel in channels
        for side in SIDES
    }
    rows = (",".join(["%.3f"] * len(columns)) + "\n") * len(motion.time_s)
    path.write_text(",".join(columns) + "\n" + rows % tuple(np.column_stack(list(columns.values())).ravel().tolist()))
