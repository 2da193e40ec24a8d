import os
import platform
import sys
import time

import numpy as np
import pytest

from exo_rig.benchmarks import inference
from exo_rig.benchmarks.inference import check_agreement, paper_model
from exo_rig.benchmarks.inference_peers import PytorchTcnEngine
from exo_rig.benchmarks.inference_streaming import OpenVinoEngine
from exo_rig.benchmarks.timing import time_in_turns
from exo_rig.commands.bench_inference import _text
from exo_runtime.contracts.model import save_model
from exo_runtime.errors import CheckError
from exo_runtime.processes.realtime import realtime
from tests.networks import random_model

PEERS = {"onnx_window", "onnx_stream", "onnx_rings", "openvino_state", "tract_pulsed", "torch_window", "pytorch_tcn"}


@pytest.fixture
def bench(exoloop, tmp_path, monkeypatch):
    if platform.machine() != "x86_64":
        pytest.skip("the `bench` extra brings every peer only on x86-64")
    # With real-time priority, the benchmark could starve the tests that run beside it.
    monkeypatch.setattr(inference, "realtime", lambda: realtime(wanted=False))
    save_model(random_model(activation="swish", layer_norm=True), tmp_path)
    return lambda: exoloop("bench", "inference", "--model", tmp_path, "--seconds", 0.1, "--json").json


def test_the_benchmark_compares_every_peer(bench):
    result = bench()
    assert result["not_run"] == {}
    for prefix, timings in (("", result["engines"]), ("paced_", result["paced"])):
        assert set(timings) == PEERS | {"native", "native_16_bit"}
        ratios = {name: timings[name]["median_us"] / timings["native"]["median_us"] for name in PEERS}
        assert {name: result["ratios"][prefix + name] for name in PEERS} == pytest.approx(ratios)
        assert result["ratios"][f"{prefix}best_peer"] == ratios[result[f"{prefix}best_peer"]] == min(ratios.values())
    for name in PEERS:
        assert result["engines"][name]["difference_nm_kg"] < 1e-4
        assert name in _text(result)
    # Neither library can report its use.
    assert not [name for name in sys.modules if name.startswith(("openvino_telemetry", "openvino.tools.ovc"))]
    assert os.environ["ORT_DISABLE_TELEMETRY"] == "1"


@pytest.mark.slow
def test_a_peer_that_is_missing_or_wrong_is_reported(bench, monkeypatch):
    monkeypatch.setitem(sys.modules, "tract", None)
    monkeypatch.setattr(inference, "OpenVinoEngine", lambda _, folder: OpenVinoEngine(random_model(seed=1), folder))
    result = bench()
    assert set(result["not_run"]) == PEERS - set(result["paced"]) == {"tract_pulsed", "openvino_state"}
    assert "tract_pulsed was not run: tract is not installed" in _text(result)
    assert "openvino_state was not run: openvino_state differs from PyTorch" in _text(result)


def test_a_peer_with_other_weights_is_not_timed():
    with pytest.raises(CheckError, match="impostor differs from PyTorch"):
        check_agreement(random_model().network, {"impostor": PytorchTcnEngine(random_model(seed=1).network)})


def test_the_default_is_the_papers_architecture():
    network = paper_model().network
    assert (network.input_count, network.window_steps, network.head.weight.shape) == (25, 249, (2, 80, 1))


def test_contenders_take_turns_and_get_their_own_times_without_other_processes(monkeypatch):
    now_ns, cpu_ns, order = [0], [0], []
    monkeypatch.setattr(time, "perf_counter_ns", lambda: now_ns[0])
    monkeypatch.setattr(time, "thread_time_ns", lambda: cpu_ns[0])
    monkeypatch.setattr(time, "perf_counter", lambda: now_ns[0] / 1e9)

    def taking(duration_us, preempted_us=0):
        def call():
            now_ns[0] += 1000 * (duration_us + preempted_us)
            cpu_ns[0] += 1000 * duration_us
            order.append(duration_us)

        return call

    timings = time_in_turns({"quick": taking(100), "slow": taking(30_000, 4000)}, seconds=1)
    assert (timings["quick"].median_us, timings["slow"].p99_us) == (100, 30_000)
    assert set(order[: len(order) // 4]) == set(order[-len(order) // 4 :]) == {100, 30_000}


def test_paced_calls_start_with_their_periods_and_the_first_of_a_turn_are_not_counted(monkeypatch):
    now_ns, starts_ns = [0], {1000: [], 7000: []}
    for clock in ("perf_counter_ns", "thread_time_ns"):
        monkeypatch.setattr(time, clock, lambda: now_ns[0])
    monkeypatch.setattr(time, "perf_counter", lambda: now_ns[0] / 1e9)
    monkeypatch.setattr(time, "sleep", lambda seconds: now_ns.__setitem__(0, now_ns[0] + round(seconds * 1e9)))

    def taking(duration_us):
        def call():
            starts_ns[duration_us].append(now_ns[0])
            now_ns[0] += 1000 * duration_us + (500_000 if len(starts_ns[duration_us]) == 1 else 0)

        return call

    timings = time_in_turns({"quick": taking(1000), "overrunning": taking(7000)}, seconds=0.01, rate_hz=200)
    assert (timings["quick"].p99_us, timings["overrunning"].p99_us) == (1000, 7000)
    assert set(np.diff(starts_ns[1000])) == {5_000_000}
    assert set(np.diff(starts_ns[7000])) == {10_000_000}
