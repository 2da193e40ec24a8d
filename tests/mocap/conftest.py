import itertools

import pandas as pd
import pytest

from exo_training.mocap.convert import convert
from exo_training.mocap.folder import FolderScan


def read_trial(folder):
    return pd.concat([pd.read_csv(path, index_col="time") for path in sorted(folder.glob("*.csv*"))], axis=1)


@pytest.fixture
def lab(tmp_path):
    return tmp_path / "P1"


@pytest.fixture
def converted(tmp_path):
    """What was decided, and each trial's columns by `subject/trial`. Without the report, which takes the time."""
    numbers = itertools.count()

    def run(folder, **changes):
        (out := tmp_path / f"out{next(numbers)}").mkdir()
        told = convert(FolderScan(folder, None, changes), out, lambda person: None)
        return told, {f"{each.parent.name}/{each.name}": read_trial(each) for each in sorted(out.glob("*/*"))}

    return run
