"""No graph is written unless ONNX Runtime and PyTorch agree on it."""

import tempfile
from pathlib import Path

import numpy as np

from exo_export.onnx.builder import LEGS
from exo_export.onnx.graphs import stream_graph, window_graph
from exo_runtime.contracts.model import Model
from exo_runtime.contracts.network import Floats, Network
from exo_runtime.contracts.storage import write_file
from exo_runtime.engines.onnx import OnnxEngine, open_session
from exo_runtime.errors import CheckError
from exo_training import stream_estimates, torch_estimates

STREAM = "stream.onnx"
WINDOW = "window.onnx"
TOLERANCE_NM_KG = 2e-4
_WINDOWS = 8  # how many windows are compared; the stream is compared at every step


def write_graphs(model: Model, folder: Path) -> float:
    """Write `stream.onnx` and `window.onnx`, and return their largest difference from PyTorch in Nm/kg."""
    graphs = {STREAM: stream_graph(model).SerializeToString(), WINDOW: window_graph(model).SerializeToString()}
    with tempfile.TemporaryDirectory() as scratch:
        for name, graph in graphs.items():
            Path(scratch, name).write_bytes(graph)
        differences = _differences_nm_kg(model.network, Path(scratch))
    for name, difference in differences.items():
        if not difference <= TOLERANCE_NM_KG:
            raise CheckError(
                f"{name} differs from PyTorch by {difference:.2g} Nm/kg, over the limit of {TOLERANCE_NM_KG:g}, so it "
                "was not written; check the model with `exoloop evaluate`, and that onnxruntime is a supported version"
            )
    for name, graph in graphs.items():
        write_file(folder / name, graph)
    return max(differences.values())


def _differences_nm_kg(network: Network, folder: Path) -> dict[str, float]:
    steps = network.window_steps
    noise = np.random.default_rng(0).standard_normal((LEGS, 2 * steps + _WINDOWS, network.input_count), np.float32)
    inputs: Floats = network.center + network.scale * noise
    expected = torch_estimates(network, inputs)
    streamed = stream_estimates(OnnxEngine(folder / STREAM), network, inputs)
    session = open_session(folder / WINDOW)
    windows = np.lib.stride_tricks.sliding_window_view(inputs, steps, axis=1)[:, -_WINDOWS:]
    windowed = np.stack([session.run(None, {"inputs": windows[:, n].copy()})[0] for n in range(_WINDOWS)], axis=1)
    return {
        STREAM: float(np.abs(streamed - expected).max()),
        WINDOW: float(np.abs(windowed - expected[:, -_WINDOWS:]).max()),
    }
