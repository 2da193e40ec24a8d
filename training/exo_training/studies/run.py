"""From a study's name and a data set to its files: NAME.csv, NAME.png and NAME.json, beside the kept work."""

import importlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from exo_runtime.command import progress
from exo_runtime.contracts.storage import write_document
from exo_runtime.errors import InputError, suggest
from exo_training.data import DataSet, Trial, read_data_set
from exo_training.features.channels import feature_channels, feature_rate_hz, labelled_joints, recorded
from exo_training.features.recordings import select_trials
from exo_training.moments.settings import PAPER_SENSORS, TrainingSettings, channel_names
from exo_training.outcomes.sheets import write_picture, write_sheet
from exo_training.studies.baseline import FORCE
from exo_training.studies.jobs import WORK, Runner
from exo_training.studies.sizes import STUDIES, Size, study_size
from exo_training.studies.source import Source, data_sha256
from exo_training.studies.study import Choices, Study, StudyResults

FORMAT = 1
HIP_SENSORS = ("hip_encoder", "thigh_imu", "pelvis_imu")  # those of Molinaro 2023


def run_study(
    name: str,
    data: Path,
    out: Path,
    size: Size | None = None,
    choices: Choices | None = None,
    scheduler: str | None = None,
    workers: int = 1,
) -> dict[str, Any]:
    """Returns what NAME.json holds, with the files written and the number of jobs computed and reused."""
    if name not in STUDIES:
        raise InputError(f"there is no study {name!r}; {suggest(name, STUDIES)}")
    size, choices, data_set = size or study_size(name, "small"), choices or Choices(), read_data_set(data)
    _check_out(name, out, data)
    plan: Callable[[Study], StudyResults] = importlib.import_module(f"{__package__}.{name}").run
    with Runner(out, scheduler, workers) as runner:
        study = _prepare(name, data_set, size, choices, runner)
        findings = plan(study)
    record = {
        "study": name,
        "data": {"name": data_set.name, "source": data_set.source, **study.source.identity()},
        "inputs": study.inputs,
        "size": vars(size),
        "choices": vars(choices),
        "decision": findings.decision,
        "summary": findings.sentences,
        "table": findings.table.to_dict("records"),
    }
    files = _write(name, out, findings)
    write_document(out / f"{name}.json", "study", FORMAT, record)
    return {**record, "files": [*files, out / f"{name}.json"], "computed": runner.computed, "reused": runner.reused}


def _check_out(name: str, out: Path, data: Path) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; give a folder as --out")
    if out.resolve().is_relative_to(data.resolve()):
        raise InputError(
            f"{out} is within the data set, where its tables would be taken for data; choose another --out"
        )
    taken = [path for pattern in (f"{name}*.csv", f"{name}.png", f"{name}.json") for path in out.glob(pattern)]
    if taken and not any((out / each).exists() for each in (WORK, f"{name}.json")):
        raise InputError(
            f"{taken[0]} was not written by `exoloop study`, so it will not be replaced; choose another --out"
        )


def _prepare(name: str, data: DataSet, size: Size, choices: Choices, runner: Runner) -> Study:
    entries = select_trials(data, choices.subjects, choices.tasks)
    subjects, tasks = sorted({entry.subject for entry in entries}), sorted({entry.task for entry in entries})
    for task in (*choices.unstructured, *filter(None, [choices.first_task])):
        if task not in tasks:
            raise InputError(f"the study has no task {task!r}; {suggest(task, tasks)}")
    first = entries[0].read()
    joints = labelled_joints(first, choices.outputs, ("hip", "knee"))

    def source(whose: Sequence[str], channels: tuple[str, ...], rate_hz: float) -> Source:
        own = [entry for entry in entries if entry.subject in whose]
        names = tuple(sorted(whose)), tuple(sorted({entry.task for entry in own}))
        return Source(data.folder.resolve(), *names, channels, joints, rate_hz, data_sha256(data, own))

    hip_alone = name in ("history", "anticipation") and joints == ("hip",)
    inputs = feature_channels(first, choices.inputs or recorded(first, HIP_SENSORS if hip_alone else PAPER_SENSORS))
    if hip_alone and not choices.inputs and (absent := [s for s in HIP_SENSORS if not recorded(first, [s])]):
        progress(
            f"{data.folder} has no {' or '.join(absent)}, which the paper Molinaro 2023 used; the study goes on "
            "without those inputs"
        )
    baseline = _baseline_channels(first, joints) if name == "subjects" else []
    for_features = for_networks = source(subjects, channel_names([*inputs, *baseline]), TrainingSettings.rate_hz)
    if name in ("features", "anticipation"):
        drawn = np.random.default_rng(choices.seed).permutation(subjects)[: size.feature_subjects].tolist()
        channels = feature_channels(first, choices.inputs)
        for_features = source(drawn, channels, feature_rate_hz(first, channels))
    return Study(for_features if name == "features" else for_networks, for_features, size, choices, runner, inputs)


def _baseline_channels(trial: Trial, joints: tuple[str, ...]) -> list[str]:
    return [*(recorded(trial, [FORCE]) or ["hip_angle"]), *(f"{joint}_angle" for joint in joints)]


def _write(name: str, out: Path, findings: StudyResults) -> list[Path]:
    tables = {f"{name}.csv": findings.table, **{f"{name}_{key}.csv": each for key, each in findings.details.items()}}
    for file, table in tables.items():
        write_sheet(out / file, table)
    write_picture(out / f"{name}.png", findings.figure)
    return [out / file for file in (*tables, f"{name}.png")]
