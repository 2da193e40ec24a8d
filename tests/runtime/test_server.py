import ast
import contextlib
import inspect
import os
import signal
import sys
import time

import numpy as np
import pytest

from exo_rig.benchmarks.faults import serving
from exo_runtime import InputError
from exo_runtime.contracts.bundle_layout import FIRMWARE, STREAM_GRAPH
from exo_runtime.engines import server
from exo_runtime.engines.remote import RemoteEstimator
from exo_runtime.firmware import Firmware
from exo_runtime.pipeline.assembly import local_estimator

TOKEN, LAG_STEPS = b"correct horse", 4
JETSON_PYTHON = os.environ.get("EXOLOOP_PYTHON36")


@pytest.fixture
def serve(hip_knee_bundle, tmp_path):
    (tmp_path / "token").write_bytes(TOKEN + b"\r\n")
    folder = hip_knee_bundle.folder
    return lambda port=0, python=sys.executable: serving(
        [python, "-I", folder / "moments" / "serve.py", folder], tmp_path / "token", port
    )


class Pair:
    """A remote estimator beside the native engine: whatever it gives must be right, and exactly as old as promised."""

    def __init__(self, bundle, port, token=TOKEN, sha256=None):
        sha256 = sha256 or bundle.manifest["files"][STREAM_GRAPH]
        self.remote = RemoteEstimator(bundle.model, sha256, ("127.0.0.1", port), token, LAG_STEPS)
        self.remote.connect()
        self.native = local_estimator(bundle, Firmware(bundle.folder / FIRMWARE))
        self.expected, self.rng = [], np.random.default_rng(0)

    def step(self):
        self.remote.inputs[:] = self.native.inputs[:] = self.rng.normal(size=self.native.inputs.shape)
        self.expected.append(self.native.advance(1))
        moments = self.remote.advance(1)
        if moments is not None:
            assert moments == pytest.approx(self.expected[-1 - LAG_STEPS], abs=1e-4)
        time.sleep(0.003)
        return moments is not None

    def estimates_come(self):
        return any(all(self.step() for _ in range(10)) for _ in range(3000))


def test_a_late_or_restarted_server_never_gives_a_stale_estimate(hip_knee_bundle, serve):
    with serve() as (pid, port):
        pair = Pair(hip_knee_bundle, port)
        assert pair.estimates_come()
        os.kill(pid, signal.SIGSTOP)
        assert not any([pair.step() for _ in range(30)][15:])
        os.kill(pid, signal.SIGCONT)
        assert pair.estimates_come()
    assert not any([pair.step() for _ in range(10)][LAG_STEPS:])
    with serve(port), contextlib.closing(pair.remote):
        assert pair.estimates_come()


def test_another_token_or_model_is_refused(hip_knee_bundle, serve):
    with serve() as (_, port):
        with pytest.raises(InputError, match="different token"):
            Pair(hip_knee_bundle, port, token=b"wrong horse")
        with pytest.raises(InputError, match="another model"):
            Pair(hip_knee_bundle, port, sha256="00" * 32)


def test_it_will_not_serve_without_a_token(hip_knee_bundle, exoloop, monkeypatch):
    monkeypatch.delenv("EXOLOOP_TOKEN", raising=False)
    result = exoloop("serve", hip_knee_bundle.folder, "--port", 0)
    assert (result.status, "token" in result.err) == (2, True)


def test_its_syntax_is_python_3_6():
    assert ast.parse(inspect.getsource(server), feature_version=(3, 6)).body


@pytest.mark.skipif(not JETSON_PYTHON, reason="set EXOLOOP_PYTHON36 to a Python 3.6 that has onnxruntime")
def test_it_runs_on_python_3_6(hip_knee_bundle, serve):
    with serve(python=JETSON_PYTHON) as (_, port):
        pair = Pair(hip_knee_bundle, port)
        with contextlib.closing(pair.remote):
            assert pair.estimates_come()
