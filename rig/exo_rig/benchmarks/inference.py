"""One step of the network for both legs, on one thread: the native engine against its peers."""

import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from exo_export.onnx import STREAM, WINDOW, write_graphs
from exo_firmware import build_firmware
from exo_rig.benchmarks.inference_peers import PytorchTcnEngine, onnx_window, torch_window
from exo_rig.benchmarks.inference_streaming import OnnxRingEngine, OpenVinoEngine, TractEngine
from exo_rig.benchmarks.timing import Call, CallTime, cpu_name, time_in_turns
from exo_runtime.command import progress
from exo_runtime.contracts.model import Model, ModelInterface
from exo_runtime.contracts.network import Engine, Network
from exo_runtime.contracts.signals import sensor_channels
from exo_runtime.engines.onnx import OnnxEngine
from exo_runtime.errors import CheckError
from exo_runtime.firmware import Firmware, NativeEngine
from exo_runtime.processes.realtime import realtime
from exo_training import TrainingSettings, stream_estimates, torch_estimates
from exo_training.networks.tcn import initial_network

TOLERANCE_NM_KG = 1e-3
TOLERANCE_16_BIT_NM_KG = 1e-2
_PAPER_SENSORS = ("foot_imu", "shank_imu", "thigh_imu", "insole", "hip_encoder", "knee_encoder")
_COMPARED_STEPS = 16
_PACED_FRACTION = 0.8  # of the time


def paper_model() -> Model:
    """The architecture of Molinaro 2024, with seeded weights. No engine's time depends on their values."""
    inputs = tuple(name for sensor in _PAPER_SENSORS for name in sensor_channels(sensor))
    outputs, ones = ("hip", "knee"), np.ones(len(inputs), np.float32)
    network = initial_network(TrainingSettings(outputs=outputs), 0 * ones, ones)
    return Model(ModelInterface(inputs, outputs, (0, 0), 200.0, network.window_steps), network)


def _native(network: Network, folder: Path, weight_bits: int, kernel: str | None) -> NativeEngine:
    build_firmware(folder, network=network, weight_bits=weight_bits)
    return Firmware(folder).engine(kernel)


def check_agreement(network: Network, engines: Mapping[str, Engine]) -> dict[str, float]:
    """Each engine's largest difference from PyTorch. A time means nothing unless the same thing is computed."""
    shape = (2, network.window_steps + _COMPARED_STEPS, network.input_count)
    inputs = network.center + network.scale * np.random.default_rng(0).standard_normal(shape, np.float32)
    expected = torch_estimates(network, inputs)
    differences = {}
    for name, engine in engines.items():
        difference = float(np.abs(stream_estimates(engine, network, inputs) - expected)[:, -_COMPARED_STEPS:].max())
        if not difference <= (TOLERANCE_16_BIT_NM_KG if name == "native_16_bit" else TOLERANCE_NM_KG):
            raise CheckError(f"{name} differs from PyTorch by {difference:.2g} Nm/kg, so it was not timed")
        differences[name] = difference
    return differences


def _peers(model: Model, folder: Path) -> dict[str, Callable[[], Engine]]:
    write_graphs(model, folder)
    return {
        "onnx_window": lambda: onnx_window(model.network, folder / WINDOW),
        "onnx_stream": lambda: OnnxEngine(folder / STREAM),
        "onnx_rings": lambda: OnnxRingEngine(model, folder),
        "openvino_state": lambda: OpenVinoEngine(model, folder),
        "tract_pulsed": lambda: TractEngine(model, folder),
        "torch_window": lambda: torch_window(model.network),
        "pytorch_tcn": lambda: PytorchTcnEngine(model.network),
    }


def _reason(error: Exception) -> str:
    if isinstance(error, ModuleNotFoundError):
        return f"{error.name} is not installed; add exoloop's `bench` extra"
    return " ".join(str(error).split()) or type(error).__name__


def _ratios(timings: Mapping[str, CallTime], peers: Mapping[str, Engine], prefix: str = "") -> dict[str, float]:
    ratios = {name: timings[name].median_us / timings["native"].median_us for name in peers}
    return {prefix + name: ratio for name, ratio in {**ratios, "best_peer": min(ratios.values())}.items()}


def _measure(model: Model, folder: Path, seconds: float, kernel: str | None) -> dict[str, Any]:
    network, rate_hz = model.network, model.interface.rate_hz
    progress("building each implementation (engine) of the network, and checking that their outputs agree")
    native, narrow = (_native(network, folder / str(bits), bits, kernel) for bits in (32, 16))
    ours: dict[str, Engine] = {"native": native, "native_16_bit": narrow}
    differences = check_agreement(network, ours)
    peers, not_run = {}, {}
    for name, make in _peers(model, folder).items():
        try:
            peer = make()
            differences |= check_agreement(network, {name: peer})
            peers[name] = peer
        except Exception as error:  # the libraries' errors share no narrower base
            not_run[name] = _reason(error)
    if not peers:
        raise CheckError(
            "no other inference engine can run, for comparison: "
            + "; ".join(f"{name}: {why}" for name, why in not_run.items())
        )

    progress(f"timing for {seconds:g} s")
    engines = ours | peers
    calls: dict[str, Call] = {name: engine.step for name, engine in engines.items()}
    calls["read_weights"] = native.read_weights
    hot = time_in_turns(calls, seconds * (1 - _PACED_FRACTION))
    with realtime() as granted:
        paced = time_in_turns(calls, seconds * _PACED_FRACTION, rate_hz)
    both_onnx = {"onnx_window", "onnx_stream"} <= set(peers)
    return {
        "cpu": cpu_name(),
        "kernel": native.kernel,
        "weights": sum(conv.weight.size for conv in network.convs().values()),
        "window_steps": network.window_steps,
        "rate_hz": rate_hz,
        "realtime": granted,
        "engines": {name: {**vars(hot[name]), "difference_nm_kg": differences[name]} for name in engines},
        "paced": {name: {**vars(paced[name]), "holds_rate": paced[name].p99_us < 1e6 / rate_hz} for name in engines},
        "not_run": not_run,
        "ratios": _ratios(hot, peers) | _ratios(paced, peers, "paced_"),
        "best_peer": min(peers, key=lambda name: hot[name].median_us),
        "paced_best_peer": min(peers, key=lambda name: paced[name].median_us),
        "onnx_stream_vs_window": hot["onnx_window"].median_us / hot["onnx_stream"].median_us if both_onnx else None,
        "limits": {
            "read_weights_us": hot["read_weights"].median_us,
            "native_over_read_weights": hot["native"].median_us / hot["read_weights"].median_us,
            "paced_read_weights_us": paced["read_weights"].median_us,
        },
    }


def bench_inference(model: Model, seconds: float, kernel: str | None = None) -> dict[str, Any]:
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with tempfile.TemporaryDirectory() as scratch:
            return _measure(model, Path(scratch), seconds, kernel)
    finally:
        torch.set_num_threads(threads)
