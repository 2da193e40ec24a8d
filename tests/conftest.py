import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from exo_runtime.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings and published weights, which is not part of the project."""
    folder = Path(os.environ.get("EXOLOOP_REAL_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real data is absent; set EXOLOOP_REAL_DATA to its folder")
    return folder


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def exoloop(capfd):
    """Run a command in this process, as the shell would."""

    def run(*words):
        capfd.readouterr()
        status = main([str(word) for word in words])
        return Result(status, *capfd.readouterr())

    return run
