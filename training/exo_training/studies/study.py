"""What every study is given, and what it hands back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from exo_training.studies.jobs import Runner
from exo_training.studies.sizes import Size
from exo_training.studies.source import Source


@dataclass(frozen=True)
class Choices:
    """What a study covers; its `Size` says how thoroughly. Anything left empty is found from the data."""

    subjects: Sequence[str] = ()
    tasks: Sequence[str] = ()
    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    seed: int = 0
    unstructured: Sequence[str] = ()  # subjects: tasks that no baseline describes
    first_task: str | None = None  # tasks: where the selection starts
    stage: int = 1  # tune: which of the paper's two spaces


@dataclass(frozen=True)
class Study:
    source: Source  # for the TCN
    feature_source: Source
    size: Size
    choices: Choices
    runner: Runner
    inputs: tuple[str, ...]  # of the source's channels, those that the TCN takes


@dataclass(frozen=True)
class StudyResults:
    table: pd.DataFrame
    figure: Figure
    decision: Mapping[str, Any]  # the outcome of the paper's rule
    sentences: Sequence[str]  # the same in words
    details: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # further tables, by name
